/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The helpers that differ between kernel versions. Kbuild detects each
 * FORERUN_HAS_ feature in the kernel's headers.
 */

/* Readahead grows folios from ra->order, and formerly from the marked folio. */
void forerun_inherit_order(struct file_ra_state *ra, struct folio *folio)
{
#ifdef FORERUN_HAS_READAHEAD_ORDER
	ra->order = folio_order(folio);
#endif
}

/* A read with RWF_DONTCACHE has its folios dropped after use. */
bool forerun_ractl_dropbehind(const struct readahead_control *ractl)
{
#ifdef FORERUN_HAS_DROPBEHIND
	return ractl->dropbehind;
#else
	return false;
#endif
}

/* Before per-VMA locks, every fault held mmap_lock. */
void forerun_release_fault_lock(struct vm_fault *vmf)
{
#ifdef FORERUN_HAS_FAULT_LOCK
	release_fault_lock(vmf);
#else
	mmap_read_unlock(vmf->vma->vm_mm);
#endif
}

void forerun_ftrace_set_ip(struct ftrace_regs *regs, unsigned long ip)
{
#ifdef ftrace_regs_set_instruction_pointer
	ftrace_regs_set_instruction_pointer(regs, ip);
#else
	ftrace_instruction_pointer_set(regs, ip);
#endif
}

/* Newer kernels put these members in anonymous unions, which bindgen renames. */
void forerun_sysfs_set_calls(struct kobj_attribute *attr,
			     ssize_t (*show)(struct kobject *,
					     struct kobj_attribute *, char *),
			     ssize_t (*store)(struct kobject *,
					      struct kobj_attribute *,
					      const char *, size_t))
{
	attr->show = show;
	attr->store = store;
}

void forerun_hrtimer_setup(struct hrtimer *timer,
			   enum hrtimer_restart (*expired)(struct hrtimer *))
{
#ifdef FORERUN_HAS_HRTIMER_SETUP
	hrtimer_setup(timer, expired, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
#else
	hrtimer_init(timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
	timer->function = expired;
#endif
}

bool forerun_disk_is_rotational(struct gendisk *disk)
{
#ifdef FORERUN_HAS_QUEUE_FEATURES
	return disk->queue->limits.features & BLK_FEAT_ROTATIONAL;
#else
	return !blk_queue_nonrot(disk->queue);
#endif
}

/*
 * Returns the device that a superblock holds open, or NULL. bcachefs opens its
 * own devices, and may leave s_bdev pointing at one that was removed. Kernels
 * without a handle in the superblock have no bcachefs.
 */
struct block_device *forerun_sb_bdev(struct super_block *sb)
{
#if defined(FORERUN_HAS_BDEV_FILE)
	return sb->s_bdev_file ? sb->s_bdev : NULL;
#elif defined(FORERUN_HAS_SUPER_HANDLE)
	return sb->s_bdev_handle ? sb->s_bdev : NULL;
#else
	return sb->s_bdev;
#endif
}

/*
 * md clones every request since Linux 6.6, and so in every kernel that has
 * queue features. Before that it cloned only for I/O accounting.
 */
bool forerun_md_clones_requests(struct gendisk *disk)
{
#ifdef FORERUN_HAS_QUEUE_FEATURES
	return true;
#else
	return blk_queue_io_stat(disk->queue);
#endif
}

/* Returns an ERR_PTR or, by kernel version, a file, a handle or the device. */
void *forerun_open_device(u32 major, u32 minor)
{
	dev_t number = MKDEV(major, minor);

	if (MAJOR(number) != major || MINOR(number) != minor)
		return ERR_PTR(-ENXIO);
#if defined(FORERUN_HAS_BDEV_FILE)
	return bdev_file_open_by_dev(number, BLK_OPEN_READ, NULL, NULL);
#elif defined(FORERUN_HAS_BDEV_HANDLE)
	return bdev_open_by_dev(number, BLK_OPEN_READ, NULL, NULL);
#elif defined(FORERUN_HAS_BLK_MODE)
	return blkdev_get_by_dev(number, BLK_OPEN_READ, NULL, NULL);
#else
	return blkdev_get_by_dev(number, FMODE_READ, NULL);
#endif
}

struct block_device *forerun_opened_device(void *opened)
{
#if defined(FORERUN_HAS_BDEV_FILE)
	return file_bdev(opened);
#elif defined(FORERUN_HAS_BDEV_HANDLE)
	return ((struct bdev_handle *)opened)->bdev;
#else
	return opened;
#endif
}

void forerun_close_device(void *opened)
{
#if defined(FORERUN_HAS_BDEV_FILE)
	fput(opened);
#elif defined(FORERUN_HAS_BDEV_HANDLE)
	bdev_release(opened);
#elif defined(FORERUN_HAS_BLK_MODE)
	blkdev_put(opened, NULL);
#else
	blkdev_put(opened, FMODE_READ);
#endif
}

/* forerun_shrinker_new() returns a registered shrinker, or NULL. */
typedef unsigned long (*forerun_shrink_t)(struct shrinker *, struct shrink_control *);

#ifdef FORERUN_HAS_SHRINKER_ALLOC
struct shrinker *forerun_shrinker_new(forerun_shrink_t count,
				      forerun_shrink_t scan, void *data)
{
	struct shrinker *shrinker = shrinker_alloc(0, "forerun");

	if (!shrinker)
		return NULL;
	shrinker->count_objects = count;
	shrinker->scan_objects = scan;
	shrinker->private_data = data;
	shrinker_register(shrinker);
	return shrinker;
}

void *forerun_shrinker_data(struct shrinker *shrinker)
{
	return shrinker->private_data;
}

void forerun_shrinker_free(struct shrinker *shrinker)
{
	shrinker_free(shrinker);
}
#else
struct shrinker_with_data {
	struct shrinker shrinker;
	void *data;
};

struct shrinker *forerun_shrinker_new(forerun_shrink_t count,
				      forerun_shrink_t scan, void *data)
{
	struct shrinker_with_data *whole = kzalloc(sizeof(*whole), GFP_KERNEL);

	if (!whole)
		return NULL;
	whole->shrinker.count_objects = count;
	whole->shrinker.scan_objects = scan;
	whole->shrinker.seeks = DEFAULT_SEEKS;
	whole->data = data;
	if (register_shrinker(&whole->shrinker, "forerun")) {
		kfree(whole);
		return NULL;
	}
	return &whole->shrinker;
}

void *forerun_shrinker_data(struct shrinker *shrinker)
{
	return container_of(shrinker, struct shrinker_with_data, shrinker)->data;
}

void forerun_shrinker_free(struct shrinker *shrinker)
{
	unregister_shrinker(shrinker);
	kfree(container_of(shrinker, struct shrinker_with_data, shrinker));
}
#endif
