// SPDX-License-Identifier: GPL-2.0
/* What Rust cannot call or declare: inline functions, macros and the `control` parameter. See helpers.rs. */

#include <linux/blk-mq.h>
#include <linux/hrtimer.h>
#include <linux/module.h>
#include <linux/pgtable.h>

#define HELPER(type, name, ...) type model_disk_##name(__VA_ARGS__); type model_disk_##name(__VA_ARGS__)

HELPER(void, pin_module, void) { __module_get(THIS_MODULE); }
HELPER(u32, operation, struct request *rq) { return req_op(rq); }
HELPER(u64, offset, struct request *rq) { return blk_rq_pos(rq) << SECTOR_SHIFT; }
HELPER(u64, length, struct request *rq) { return blk_rq_bytes(rq); }
HELPER(void *, pdu, struct request *rq) { return blk_mq_rq_to_pdu(rq); }
HELPER(struct request *, from_pdu, void *pdu) { return blk_mq_rq_from_pdu(pdu); }
HELPER(struct gendisk *, alloc_disk, struct blk_mq_tag_set *set, struct queue_limits *limits, void *data)
{
	return blk_mq_alloc_disk(set, limits, data);
}
HELPER(enum hrtimer_restart, no_restart, void) { return HRTIMER_NORESTART; }
HELPER(int, add_disk, struct gendisk *disk) { return add_disk(disk); }

HELPER(void, each_segment, struct request *rq, void (*visit)(void *, void *, size_t), void *context)
{
	struct req_iterator iterator;
	struct bio_vec segment;

	rq_for_each_bvec(segment, rq, iterator)
		visit(context, bvec_virt(&segment), segment.bv_len);
}

HELPER(void, start_timer, struct hrtimer *timer, enum hrtimer_restart (*expire)(struct hrtimer *), u64 when)
{
#ifdef HAVE_HRTIMER_SETUP
	hrtimer_setup(timer, expire, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
#else
	hrtimer_init(timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	timer->function = expire;
#endif
	hrtimer_start(timer, when, HRTIMER_MODE_ABS);
}

/*
 * memremap() would do, but under KASAN it takes an eighth of the disk's size in shadow memory. The tables
 * above this level exist for the whole vmalloc area and are shared by all tasks, and vmalloc itself, which
 * works inwards from both ends, never comes near its middle.
 */
HELPER(void *, map_gigabyte, u64 physical)
{
	unsigned long address = VMALLOC_START + (8UL << 40) + physical;
	pud_t *entry = pud_offset(p4d_offset(pgd_offset(current->mm, address), address), address);

	native_set_pud(entry, native_make_pud(physical | __PAGE_KERNEL_LARGE));
	return (void *)address;
}

int model_disk_control(const char *command, const struct kernel_param *parameter);
static const struct kernel_param_ops control_ops = { .set = model_disk_control };
module_param_cb(control, &control_ops, NULL, 0200);
