// SPDX-License-Identifier: GPL-2.0
/*
 * The driver's side of the block layer. Rust sees none of the kernel's structures, so it needs no
 * bindings; block.rs declares what is shared.
 */

#include <linux/blk-mq.h>
#include <linux/hrtimer.h>
#include <linux/module.h>
#include <linux/pgtable.h>
#include <linux/slab.h>

/* A discard of any length is quick, but holds the disk's lock. */
#define MAX_DISCARD_SECTORS	(1 << 21)

enum model_operation { MODEL_READ, MODEL_WRITE, MODEL_ERASE, MODEL_OTHER };

struct model_shape {
	u64 bytes;
	u32 queue_depth;
	u32 max_request_bytes;
};

struct model_request {
	struct request *rq;
	u64 now;
	u64 offset;
	u64 length;
	u32 operation;
};

/* Never freed. */
struct model_disk {
	/* Guards state. Never taken in an interrupt. */
	spinlock_t lock;
	void *state;
	/* Guards drive. The timers take it too. */
	spinlock_t drive_lock;
	void *drive;
	struct blk_mq_tag_set tags;
	struct gendisk *gendisk;
};

struct model_completion {
	struct hrtimer timer;
	bool has_timer;
	blk_status_t status;
};

/* A request whose time of completion has become known. rq is NULL if there is none. */
struct model_scheduled {
	struct request *rq;
	u64 end;
};

int model_disk_serve(void *state, const struct model_request *request);
bool model_disk_submit(void *drive, const struct model_request *request, struct model_scheduled *scheduled);
void model_disk_finish(void *drive, struct model_scheduled *scheduled);
int model_disk_control(const char *command, const struct kernel_param *parameter);

/* The drive schedules each request once, so nothing else touches this timer until it fires. */
static void start_timer(const struct model_scheduled *scheduled)
{
	struct model_completion *completion;

	if (!scheduled->rq)
		return;
	completion = blk_mq_rq_to_pdu(scheduled->rq);
	hrtimer_start(&completion->timer, scheduled->end, HRTIMER_MODE_ABS);
}

static enum hrtimer_restart complete_request(struct hrtimer *timer)
{
	struct model_completion *completion = container_of(timer, struct model_completion, timer);
	struct request *rq = blk_mq_rq_from_pdu(completion);
	struct model_disk *disk = rq->q->queuedata;
	struct model_scheduled next = {};
	unsigned long flags;

	/* Before the tag is free, so that the drive has room for every request that has one. */
	spin_lock_irqsave(&disk->drive_lock, flags);
	model_disk_finish(disk->drive, &next);
	spin_unlock_irqrestore(&disk->drive_lock, flags);
	start_timer(&next);

	blk_mq_end_request(rq, completion->status);
	return HRTIMER_NORESTART;
}

static enum model_operation operation_of(struct request *rq)
{
	switch (req_op(rq)) {
	case REQ_OP_READ:
		return MODEL_READ;
	case REQ_OP_WRITE:
		return MODEL_WRITE;
	case REQ_OP_DISCARD:
	case REQ_OP_WRITE_ZEROES:
		return MODEL_ERASE;
	default:
		return MODEL_OTHER;
	}
}

/*
 * Only at a request's first use, when it is still zeroed: it can be reused while its timer's function is
 * returning on another CPU.
 */
static void prepare_timer(struct model_completion *completion)
{
	if (completion->has_timer)
		return;
	completion->has_timer = true;
#ifdef MODEL_HAS_HRTIMER_SETUP
	hrtimer_setup(&completion->timer, complete_request, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
#else
	hrtimer_init(&completion->timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	completion->timer.function = complete_request;
#endif
}

static blk_status_t queue_request(struct blk_mq_hw_ctx *hctx, const struct blk_mq_queue_data *data)
{
	struct model_disk *disk = hctx->queue->queuedata;
	struct model_completion *completion = blk_mq_rq_to_pdu(data->rq);
	struct model_request request = {
		.rq = data->rq,
		.offset = blk_rq_pos(data->rq) << SECTOR_SHIFT,
		.length = blk_rq_bytes(data->rq),
		.operation = operation_of(data->rq),
	};
	struct model_scheduled scheduled = {};
	unsigned long flags;
	bool accepted;

	prepare_timer(completion);
	blk_mq_start_request(data->rq);
	spin_lock(&disk->lock);
	/* Before the data moves, so that copying overlaps the disk's own time as DMA would. */
	request.now = ktime_get_ns();
	completion->status = errno_to_blk_status(model_disk_serve(disk->state, &request));
	spin_unlock(&disk->lock);

	/* From here on another CPU may complete the request. */
	spin_lock_irqsave(&disk->drive_lock, flags);
	accepted = model_disk_submit(disk->drive, &request, &scheduled);
	spin_unlock_irqrestore(&disk->drive_lock, flags);
	start_timer(&scheduled);
	return WARN_ON_ONCE(!accepted) ? BLK_STS_IOERR : BLK_STS_OK;
}

static const struct blk_mq_ops queue_operations = { .queue_rq = queue_request };
static const struct block_device_operations disk_operations = { .owner = THIS_MODULE };

/* The runner sets `rotational` through sysfs, as the way to say it here differs between kernels. */
static struct gendisk *alloc_gendisk(struct model_disk *disk, u32 max_request_bytes)
{
	struct queue_limits limits = {
		.physical_block_size = PAGE_SIZE,
		.max_hw_sectors = max_request_bytes >> SECTOR_SHIFT,
		/* Enough for scattered pages, so that timing does not depend on fragmentation. */
		.max_segments = max_request_bytes / PAGE_SIZE,
		.max_hw_discard_sectors = MAX_DISCARD_SECTORS,
		.max_write_zeroes_sectors = MAX_DISCARD_SECTORS,
	};
#ifdef MODEL_HAS_INITIAL_LIMITS
	return blk_mq_alloc_disk(&disk->tags, &limits, disk);
#else
	struct gendisk *gendisk = blk_mq_alloc_disk(&disk->tags, disk);

	if (IS_ERR(gendisk))
		return gendisk;
	blk_queue_physical_block_size(gendisk->queue, limits.physical_block_size);
	blk_queue_max_hw_sectors(gendisk->queue, limits.max_hw_sectors);
	blk_queue_max_segments(gendisk->queue, limits.max_segments);
	blk_queue_max_discard_sectors(gendisk->queue, limits.max_hw_discard_sectors);
	blk_queue_max_write_zeroes_sectors(gendisk->queue, limits.max_write_zeroes_sectors);
	gendisk->queue->limits.discard_granularity = PAGE_SIZE;
	return gendisk;
#endif
}

/*
 * Gives a disk that model_disk_serve() serves from state and that drive times, or an ERR_PTR.
 * A failure leaks.
 */
struct model_disk *model_disk_add(const char *name, size_t length, const struct model_shape *shape,
				  void *state, void *drive)
{
	struct model_disk *disk;
	int error;

	if (length >= DISK_NAME_LEN)
		return ERR_PTR(-EINVAL);
	disk = kzalloc(sizeof(*disk), GFP_KERNEL);
	if (!disk)
		return ERR_PTR(-ENOMEM);
	/* Disks last as long as the guest, so their code must too. */
	__module_get(THIS_MODULE);

	spin_lock_init(&disk->lock);
	disk->state = state;
	spin_lock_init(&disk->drive_lock);
	disk->drive = drive;
	disk->tags.ops = &queue_operations;
	disk->tags.nr_hw_queues = 1;
	disk->tags.queue_depth = shape->queue_depth;
	disk->tags.numa_node = NUMA_NO_NODE;
	disk->tags.cmd_size = sizeof(struct model_completion);
#ifdef MODEL_HAS_SHOULD_MERGE
	disk->tags.flags = BLK_MQ_F_SHOULD_MERGE;
#endif
	error = blk_mq_alloc_tag_set(&disk->tags);
	if (error)
		return ERR_PTR(error);

	disk->gendisk = alloc_gendisk(disk, shape->max_request_bytes);
	if (IS_ERR(disk->gendisk))
		return ERR_CAST(disk->gendisk);
	disk->gendisk->fops = &disk_operations;
	memcpy(disk->gendisk->disk_name, name, length);
	set_capacity(disk->gendisk, shape->bytes >> SECTOR_SHIFT);
	error = add_disk(disk->gendisk);
	return error ? ERR_PTR(error) : disk;
}

/* Like pulling the cable: nothing more is written back. */
void model_disk_remove(struct model_disk *disk)
{
	blk_mark_disk_dead(disk->gendisk);
	del_gendisk(disk->gendisk);
}

const char *model_disk_name(struct model_disk *disk)
{
	return disk->gendisk->disk_name;
}

void *model_disk_lock(struct model_disk *disk)
{
	spin_lock(&disk->lock);
	return disk->state;
}

void model_disk_unlock(struct model_disk *disk)
{
	spin_unlock(&disk->lock);
}

void model_disk_each_segment(struct request *rq, void (*visit)(void *, void *, size_t), void *context)
{
	struct req_iterator iterator;
	struct bio_vec segment;

	rq_for_each_bvec(segment, rq, iterator)
		visit(context, bvec_virt(&segment), segment.bv_len);
}

/*
 * memremap() would do, but under KASAN it takes an eighth of the disk's size in shadow memory. The tables
 * above this level exist for the whole vmalloc area and are shared by all tasks, and vmalloc itself, which
 * works inwards from both ends, never comes near its middle.
 */
void *model_disk_map_gigabyte(u64 physical)
{
	unsigned long address = VMALLOC_START + (8UL << 40) + physical;
	pud_t *entry = pud_offset(p4d_offset(pgd_offset(current->mm, address), address), address);

	native_set_pud(entry, native_make_pud(physical | __PAGE_KERNEL_LARGE));
	return (void *)address;
}

static const struct kernel_param_ops control_ops = { .set = model_disk_control };
module_param_cb(control, &control_ops, NULL, 0200);
