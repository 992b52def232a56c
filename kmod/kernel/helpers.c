// SPDX-License-Identifier: GPL-2.0
/* Wrappers for the kernel's inline functions and macros, grouped by the wrapper that uses them. */

#include "bindings.h"
#include "compat.h"

/* mod.rs */
u64 forerun_now(void) { return ktime_get_ns(); }
unsigned int forerun_cpu(void) { return raw_smp_processor_id(); }
u64 forerun_io_activity(void)
{
#ifdef CONFIG_TASK_IO_ACCOUNTING
	return current->nvcsw + current->ioac.read_bytes;
#else
	return current->nvcsw;
#endif
}

/* mod.rs, task_set.rs, timer.rs */
pid_t forerun_task_id(void) { return task_pid_nr(current); }
pid_t forerun_process_id(void) { return task_tgid_nr(current); }
u64 forerun_process_start(void)
{
	u64 start;

	rcu_read_lock();
	start = READ_ONCE(current->group_leader)->start_time;
	rcu_read_unlock();
	return start;
}
void forerun_timer_start(struct hrtimer *timer, u64 nanos) { hrtimer_start(timer, ns_to_ktime(nanos), HRTIMER_MODE_REL); }

/* ftrace.rs, tracepoint.rs, gate.rs */
bool forerun_is_our_text(unsigned long ip) { return within_module_core(ip, THIS_MODULE); }
void forerun_wait_for_probes(void) { tracepoint_synchronize_unregister(); }
void forerun_wait_for_running_tasks(void) { synchronize_rcu_tasks(); }

/* cgroup.rs */
#ifdef CONFIG_CGROUPS
struct cgroup *forerun_current_cgroup(void) { return task_dfl_cgroup(current); }
u64 forerun_cgroup_id(struct cgroup *cgroup) { return cgroup_id(cgroup); }
/* Later kernels mark the name __rcu, for the sake of the renames that cgroup2 does not have. */
const char *forerun_cgroup_name(struct cgroup *cgroup, int level)
{
	struct cgroup *ancestor = cgroup_ancestor(cgroup, level);

	return ancestor ? (const char __force *)READ_ONCE(ancestor->kn->name) : NULL;
}
#else
struct cgroup *forerun_current_cgroup(void) { return NULL; }
u64 forerun_cgroup_id(struct cgroup *cgroup) { return 1; }
const char *forerun_cgroup_name(struct cgroup *cgroup, int level) { return NULL; }
#endif

/* process.rs: a pid is below PID_MAX_LIMIT, and the start time's low bits fill the rest of the word. */
static u64 identity_of(struct task_struct *leader) { return leader->start_time * PID_MAX_LIMIT + task_tgid_nr(leader); }
u64 forerun_current_process(void) { return identity_of(READ_ONCE(current->group_leader)); }
struct task_struct *forerun_find_process(u64 identity)
{
	struct task_struct *leader = pid_task(find_pid_ns(identity % PID_MAX_LIMIT, &init_pid_ns), PIDTYPE_TGID);

	if (!leader || identity_of(leader) != identity)
		return NULL;
	return READ_ONCE(leader->flags) & PF_EXITING || fatal_signal_pending(leader) ? NULL : leader;
}
bool forerun_is_stopped(struct task_struct *task) { return task_is_stopped(task); }

/* sysfs.rs */
void forerun_sysfs_attr_init(struct attribute *attr) { sysfs_attr_init(attr); }
void forerun_sysfs_command_init(struct attribute *attr) { sysfs_attr_init(attr); }

/* listing.rs: later kernels give the reader a const attribute. */
void forerun_set_bin_reader(struct bin_attribute *attr, void *read) { attr->read = read; }

/* bio.rs */
bool forerun_is_error_or_null(const void *pointer) { return IS_ERR_OR_NULL(pointer); }
bool forerun_bio_is_plain_read(struct bio *bio) { return bio_op(bio) == REQ_OP_READ && bio_sectors(bio) && !bio_integrity(bio) && !bio_has_crypt_ctx(bio) && !is_pci_p2pdma_page(bio_page(bio)); }
bool forerun_bio_is_data_write(struct bio *bio) { return bio_op(bio) == REQ_OP_WRITE && bio_sectors(bio); }
bool forerun_bio_is_chained_to(struct bio *bio) { return bio_flagged(bio, BIO_CHAIN); }
/* The bio that this one is chained to, or NULL. bio_chain()'s end function is not exported, so we have it set once. */
struct bio *forerun_bio_parent(struct bio *bio)
{
	static bio_end_io_t *chained;

	if (!READ_ONCE(chained)) {
		struct bio child = {}, parent = {};

		bio_chain(&child, &parent);
		WRITE_ONCE(chained, child.bi_end_io);
	}
	return bio->bi_end_io == READ_ONCE(chained) ? bio->bi_private : NULL;
}
struct bio *forerun_bio_split(struct bio *bio, int sectors) { return bio_split(bio, sectors, GFP_NOWAIT, &fs_bio_set); }
struct bio *forerun_bio_alloc_read(struct block_device *bdev, u16 pages, blk_opf_t flags) { return bio_alloc(bdev, pages, REQ_OP_READ | flags, GFP_NOWAIT); }
void forerun_bio_segment(struct bio *bio, const struct bvec_iter *iter, struct bio_vec *segment) { *segment = bio_iter_iovec(bio, *iter); }
void forerun_bio_step(struct bio *bio, struct bvec_iter *iter, unsigned int bytes) { bio_advance_iter_single(bio, iter, bytes); }
void forerun_copy_to_segment(const struct bio_vec *to, const char *from, unsigned int bytes) { memcpy_to_page(to->bv_page, to->bv_offset, from, bytes); }
void forerun_queue_bios_on(struct bio_list *lists) { current->bio_list = lists; }
struct bio *forerun_bio_list_pop(struct bio_list *list) { return bio_list_pop(list); }
/* blk-throttle marks each bio that it has charged to a limit. */
bool forerun_bio_is_throttled(struct bio *bio) { return bio_flagged(bio, BIO_BPS_THROTTLED); }
#ifdef CONFIG_BLK_CGROUP
void *forerun_bio_get_cgroup(struct bio *bio)
{
	struct cgroup_subsys_state *css = bio_blkcg_css(bio);

	if (css)
		css_get(css);
	return css;
}
void forerun_put_cgroup(void *css) { if (css) css_put(css); }
void forerun_bio_set_cgroup(struct bio *bio, void *css) { bio_associate_blkg_from_css(bio, css); }
#else
void *forerun_bio_get_cgroup(struct bio *bio) { return NULL; }
void forerun_put_cgroup(void *css) { }
void forerun_bio_set_cgroup(struct bio *bio, void *css) { }
#endif
void forerun_bio_io_error(struct bio *bio) { bio_io_error(bio); }

/* md.rs */
bool forerun_is_whole_md_device(struct block_device *bdev) { return !bdev_is_partition(bdev) && !strncmp(bdev->bd_disk->disk_name, "md", 2) && bdev_logical_block_size(bdev) <= PAGE_SIZE; }
ssize_t forerun_show_attribute(struct kobject *kobj, struct attribute *attr, char *page) { return kobj->ktype->sysfs_ops->show(kobj, attr, page); }
ssize_t forerun_store_attribute(struct kobject *kobj, struct attribute *attr, const char *text, size_t length) { return kobj->ktype->sysfs_ops->store(kobj, attr, text, length); }
const void *forerun_attribute_writer(struct kobject *kobj) { return kobj->ktype->sysfs_ops->store; }
bool forerun_stops_an_array(struct attribute *attr, const char *text) { return !strcmp(attr->name, "array_state") && (sysfs_streq(text, "clear") || sysfs_streq(text, "inactive")); }
struct gendisk *forerun_parent_disk(struct kobject *kobj) { return dev_to_disk(kobj_to_dev(kobj->parent)); }
void forerun_get_disk(struct gendisk *disk) { get_device(disk_to_dev(disk)); }
void forerun_put_disk(struct gendisk *disk) { put_device(disk_to_dev(disk)); }
u64 forerun_disk_sectors(struct gendisk *disk) { return get_capacity(disk); }
bool forerun_bio_changes_data(struct bio *bio) { return op_is_write(bio_op(bio)) && (bio_sectors(bio) || !(bio->bi_opf & REQ_PREFLUSH)); }
/* Takes a reference, or gives NULL. A disk is marked dead under this mutex, before its directory goes. */
struct kernfs_node *forerun_get_disk_directory(struct gendisk *disk)
{
	struct kernfs_node *directory;

	mutex_lock(&disk->open_mutex);
	directory = disk_live(disk) ? disk_to_dev(disk)->kobj.sd : NULL;
	kernfs_get(directory);
	mutex_unlock(&disk->open_mutex);
	return directory;
}
/* md's pools lie within its struct mddev. */
bool forerun_bio_is_md_clone(struct bio *bio, void *mddev) { return bio_flagged(bio, BIO_CLONED) && (unsigned long)bio->bi_pool - (unsigned long)mddev < ksize(mddev); }

/* page.rs */
struct page *forerun_alloc_page(void) { return alloc_page(GFP_NOWAIT | __GFP_NOMEMALLOC); }
void *forerun_page_address(struct page *page) { return page_address(page); }
void forerun_get_page(struct page *page) { get_page(page); }
void forerun_put_page(struct page *page) { put_page(page); }
unsigned long forerun_total_pages(void) { return totalram_pages(); }

/* irq_lock.rs */
void forerun_spin_lock_init(spinlock_t *lock) { spin_lock_init(lock); }
unsigned long forerun_spin_lock_irqsave(spinlock_t *lock) { unsigned long flags; spin_lock_irqsave(lock, flags); return flags; }
void forerun_spin_unlock_irqrestore(spinlock_t *lock, unsigned long flags) { spin_unlock_irqrestore(lock, flags); }

/* worker.rs */
struct workqueue_struct *forerun_alloc_queue(void) { return alloc_workqueue("forerun", WQ_UNBOUND | WQ_FREEZABLE, 1); }
struct workqueue_struct *forerun_alloc_io_queue(void) { return alloc_workqueue("forerun_io", WQ_UNBOUND | WQ_MEM_RECLAIM, 1); }
void forerun_init_work(struct delayed_work *work, work_func_t run) { INIT_DELAYED_WORK(work, run); }
void forerun_init_io_work(struct delayed_work *io_work, work_func_t run) { INIT_DELAYED_WORK(io_work, run); }
void forerun_queue_work_now(struct workqueue_struct *queue, struct delayed_work *work) { mod_delayed_work(queue, work, 0); }
void forerun_queue_work_later(struct workqueue_struct *queue, struct delayed_work *work, u32 ms) { queue_delayed_work(queue, work, msecs_to_jiffies(ms)); }

/* file.rs, inode.rs */
unsigned int forerun_file_window(const struct file *file) { return READ_ONCE(file->f_ra.ra_pages); }
/* MMAP_LOTSAMISS is private to mm/filemap.c, which counts a miss before it compares. */
bool forerun_file_misses_a_lot(const struct file *file) { return READ_ONCE(file->f_ra.mmap_miss) >= 100; }
loff_t forerun_file_position(const struct file *file) { return READ_ONCE(file->f_ra.prev_pos); }
unsigned long forerun_cached_pages(const struct address_space *mapping) { return READ_ONCE(mapping->nrpages); }
bool forerun_can_read(const struct address_space *mapping) { return mapping->a_ops->read_folio || mapping->a_ops->readahead; }
void forerun_rcu_read_lock(void) { rcu_read_lock(); }
void forerun_rcu_read_unlock(void) { rcu_read_unlock(); }
loff_t forerun_i_size(const struct inode *inode) { return i_size_read(inode); }
u64 forerun_i_ino(const struct inode *inode) { return inode->i_ino; }
bool forerun_is_regular(const struct inode *inode) { return S_ISREG(inode->i_mode); }
bool forerun_is_block_device(const struct inode *inode) { return S_ISBLK(inode->i_mode); }
bool forerun_is_executable(const struct inode *inode) { return inode->i_mode & S_IXUGO; }
struct block_device *forerun_i_bdev(struct inode *inode) { return I_BDEV(inode); }
struct file_ra_state *forerun_file_ra(struct file *file) { return &file->f_ra; }
struct dentry *forerun_file_dentry(const struct file *file) { return file->f_path.dentry; }
bool forerun_is_advised_random(const struct file *file) { return READ_ONCE(file->f_mode) & FMODE_RANDOM; }
unsigned int forerun_name_length(const struct name_snapshot *name) { return name->name.len; }
bool forerun_is_shadow(const void *entry) { return xa_is_value(entry); }
void forerun_start_plug(struct blk_plug *plug) { blk_start_plug(plug); }
void forerun_finish_plug(struct blk_plug *plug) { blk_finish_plug(plug); }

/* folio.rs */
struct folio *forerun_find_folio(struct address_space *mapping, pgoff_t index) { return filemap_get_folio(mapping, index); }
void forerun_folio_put(struct folio *folio) { folio_put(folio); }
pgoff_t forerun_folio_index(struct folio *folio) { return folio->index; }
unsigned long forerun_folio_pages(struct folio *folio) { return folio_nr_pages(folio); }
struct address_space *forerun_folio_mapping(struct folio *folio) { return folio->mapping; }
bool forerun_folio_is_marked(struct folio *folio) { return folio_test_readahead(folio); }
void forerun_folio_mark(struct folio *folio) { folio_set_readahead(folio); }
void forerun_folio_unmark(struct folio *folio) { folio_clear_readahead(folio); }
bool forerun_folio_is_written(struct folio *folio) { return folio_test_dirty(folio) || folio_test_writeback(folio); }
bool forerun_folio_is_ready(struct folio *folio) { return folio_test_uptodate(folio); }
bool forerun_folio_is_referenced(struct folio *folio) { return folio_test_referenced(folio); }
/* The flags are a page's first word in every kernel, whatever their type. */
static unsigned long flags_of(const struct page *page) { return READ_ONCE(*(const unsigned long *)&page->flags); }
/* MGLRU counts the accesses after the first in LRU_REFS_MASK, and later kernels set workingset only when that is full. */
bool forerun_folio_is_hot(struct folio *folio) { return folio_test_active(folio) || folio_test_workingset(folio) || (flags_of(&folio->page) & LRU_REFS_MASK); }
unsigned long forerun_folio_pfn(struct folio *folio) { return folio_pfn(folio); }
/* Like any walker of page frames, it holds no reference, and may see the frame's next user. */
unsigned long forerun_pfn_flags(unsigned long pfn)
{
	struct page *page = pfn_to_online_page(pfn);

	return page ? flags_of(page) : 0;
}
int forerun_folio_wait(struct folio *folio) { return folio_wait_locked_killable(folio); }

/* readahead_hooks.rs */
struct file *forerun_fault_file(const struct vm_fault *vmf) { return vmf->vma->vm_file; }
pgoff_t forerun_fault_index(const struct vm_fault *vmf) { return vmf->pgoff; }
bool forerun_fault_is_advised(const struct vm_fault *vmf) { return vmf->vma->vm_flags & (VM_SEQ_READ | VM_HUGEPAGE | VM_LOCKED); }
bool forerun_fault_is_random(const struct vm_fault *vmf) { return vmf->vma->vm_flags & VM_RAND_READ; }
bool forerun_fault_may_unlock(const struct vm_fault *vmf) { return fault_flag_allow_retry_first(vmf->flags) && !(vmf->flags & FAULT_FLAG_RETRY_NOWAIT); }
void forerun_get_file(struct file *file) { get_file(file); }
void forerun_count_major_fault(void) { count_vm_event(PGMAJFAULT); }
/*
 * The disk of a direct read, a swap-in or a synchronous write, or else 0. Page-cache reads carry REQ_RAHEAD, and kernel
 * threads and metadata reads work for whoever reads the file.
 */
dev_t forerun_awaited_disk(struct bio *bio)
{
	if (bio->bi_opf & (REQ_RAHEAD | REQ_META) || current->flags & PF_KTHREAD)
		return 0;
	/* The strip cache's own fetch, for a request that has been seen already. */
	if (forerun_is_our_text((unsigned long)bio->bi_end_io))
		return 0;
	return op_is_sync(bio->bi_opf) ? disk_devt(bio->bi_bdev->bd_disk) : 0;
}

/* memory.rs */
bool forerun_is_reclaiming(void) { return current->flags & PF_MEMALLOC; }
bool forerun_is_dying(void) { return fatal_signal_pending(current); }
unsigned long forerun_free_pages(void) { return global_zone_page_state(NR_FREE_PAGES); }
#ifdef CONFIG_MEMCG
void forerun_memcg_put(struct mem_cgroup *memcg) { mem_cgroup_put(memcg); }
struct mem_cgroup *forerun_memcg_parent(struct mem_cgroup *memcg) { return parent_mem_cgroup(memcg); }
u64 forerun_memcg_id(struct mem_cgroup *memcg) { return cgroup_id(memcg->css.cgroup); }
unsigned long forerun_memcg_usage(struct mem_cgroup *memcg) { return page_counter_read(&memcg->memory); }
unsigned long forerun_memcg_limit(struct mem_cgroup *memcg) { return min(READ_ONCE(memcg->memory.max), READ_ONCE(memcg->memory.high)); }
/* The page cache on its own LRU lists or generations. The hierarchical counters are not exported. */
unsigned long forerun_memcg_file_pages(struct mem_cgroup *memcg)
{
	long pages = 0;
	int node, zone;

	for_each_online_node(node) {
		struct lruvec *lruvec = &memcg->nodeinfo[node]->lruvec;

		for (zone = 0; zone < MAX_NR_ZONES; zone++) {
			pages += mem_cgroup_get_zone_lru_size(lruvec, LRU_INACTIVE_FILE, zone);
			pages += mem_cgroup_get_zone_lru_size(lruvec, LRU_ACTIVE_FILE, zone);
#ifdef CONFIG_LRU_GEN
			for (int gen = 0; gen < MAX_NR_GENS; gen++)
				pages += READ_ONCE(lruvec->lrugen.nr_pages[gen][LRU_GEN_FILE][zone]);
#endif
		}
	}
	return max(pages, 0L);
}
#endif

/* inode.rs */
unsigned long forerun_largest_request(struct inode *inode) { return inode_to_bdi(inode)->io_pages; }
u64 forerun_bdi_id(struct super_block *sb) { return sb->s_bdi->id; }
bool forerun_is_fuse(struct super_block *sb) { return sb->s_magic == FUSE_SUPER_MAGIC; }
dev_t forerun_disk_number(struct gendisk *disk) { return disk_devt(disk); }
unsigned int forerun_disk_io_min(struct gendisk *disk) { return queue_io_min(disk->queue); }
unsigned int forerun_disk_io_opt(struct gendisk *disk) { return queue_io_opt(disk->queue); }
