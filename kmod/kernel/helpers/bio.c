// SPDX-License-Identifier: GPL-2.0

/* A read into ordinary memory: no integrity data, inline encryption or P2P DMA. */
bool forerun_bio_is_plain_read(struct bio *bio)
{
	return bio_op(bio) == REQ_OP_READ && bio_sectors(bio) &&
	       !bio_integrity(bio) && !bio_has_crypt_ctx(bio) &&
	       !is_pci_p2pdma_page(bio_page(bio));
}

bool forerun_bio_is_data_write(struct bio *bio)
{
	return bio_op(bio) == REQ_OP_WRITE && bio_sectors(bio);
}

/* Any write, discard or write-zeroes, except an empty flush. */
bool forerun_bio_changes_data(struct bio *bio)
{
	return op_is_write(bio_op(bio)) &&
	       (bio_sectors(bio) || !(bio->bi_opf & REQ_PREFLUSH));
}

bool forerun_bio_is_chained_to(struct bio *bio)
{
	return bio_flagged(bio, BIO_CHAIN);
}

/* blk-throttle flags each bio that it has charged to a limit. */
bool forerun_bio_is_throttled(struct bio *bio)
{
	return bio_flagged(bio, BIO_BPS_THROTTLED);
}

/*
 * Returns the bio that @bio is chained to, or NULL. bio_chain_endio() is static,
 * so its address is found by chaining two dummy bios once.
 */
struct bio *forerun_bio_parent(struct bio *bio)
{
	static bio_end_io_t *chain_endio;

	if (!READ_ONCE(chain_endio)) {
		struct bio child = {}, parent = {};

		bio_chain(&child, &parent);
		WRITE_ONCE(chain_endio, child.bi_end_io);
	}
	return bio->bi_end_io == READ_ONCE(chain_endio) ? bio->bi_private : NULL;
}

struct bio *forerun_bio_split(struct bio *bio, int sectors)
{
	return bio_split(bio, sectors, GFP_NOWAIT, &fs_bio_set);
}

struct bio *forerun_bio_alloc_read(struct block_device *bdev, u16 pages,
				   blk_opf_t flags)
{
	return bio_alloc(bdev, pages, REQ_OP_READ | flags, GFP_NOWAIT);
}

void forerun_bio_iter_iovec(struct bio *bio, const struct bvec_iter *iter,
			    struct bio_vec *bvec)
{
	*bvec = bio_iter_iovec(bio, *iter);
}

void forerun_bio_advance_iter_single(struct bio *bio, struct bvec_iter *iter,
				     unsigned int bytes)
{
	bio_advance_iter_single(bio, iter, bytes);
}

void forerun_copy_to_bvec(const struct bio_vec *to, const char *from,
			  unsigned int bytes)
{
	memcpy_to_page(to->bv_page, to->bv_offset, from, bytes);
}

void forerun_bio_io_error(struct bio *bio)
{
	bio_io_error(bio);
}

void forerun_set_current_bio_list(struct bio_list *lists)
{
	current->bio_list = lists;
}

struct bio *forerun_bio_list_pop(struct bio_list *list)
{
	return bio_list_pop(list);
}

/*
 * Returns the disk of a direct read, a swap-in or a synchronous write, and
 * otherwise 0. Page cache reads carry REQ_RAHEAD. Metadata reads and I/O from
 * kernel threads are done on behalf of some other task.
 */
dev_t forerun_sync_io_disk(struct bio *bio)
{
	if (bio->bi_opf & (REQ_RAHEAD | REQ_META) || current->flags & PF_KTHREAD)
		return 0;

	/* A fetch of the strip cache: the request that caused it was counted. */
	if (within_module_core((unsigned long)bio->bi_end_io, THIS_MODULE))
		return 0;

	return op_is_sync(bio->bi_opf) ? disk_devt(bio->bi_bdev->bd_disk) : 0;
}

#ifdef CONFIG_BLK_CGROUP
/* Returns a reference to the bio's blkcg, or NULL. */
void *forerun_bio_get_blkcg(struct bio *bio)
{
	struct cgroup_subsys_state *css = bio_blkcg_css(bio);

	if (css)
		css_get(css);
	return css;
}

void forerun_put_blkcg(void *css)
{
	if (css)
		css_put(css);
}

void forerun_bio_set_blkcg(struct bio *bio, void *css)
{
	bio_associate_blkg_from_css(bio, css);
}
#else
void *forerun_bio_get_blkcg(struct bio *bio)
{
	return NULL;
}

void forerun_put_blkcg(void *css)
{
}

void forerun_bio_set_blkcg(struct bio *bio, void *css)
{
}
#endif
