// SPDX-License-Identifier: GPL-2.0

/* MMAP_LOTSAMISS, which is private to mm/filemap.c. */
#define MMAP_MISS_LIMIT	100

void forerun_get_file(struct file *file)
{
	get_file(file);
}

struct file_ra_state *forerun_file_ra(struct file *file)
{
	return &file->f_ra;
}

unsigned int forerun_file_ra_pages(const struct file *file)
{
	return READ_ONCE(file->f_ra.ra_pages);
}

loff_t forerun_file_prev_pos(const struct file *file)
{
	return READ_ONCE(file->f_ra.prev_pos);
}

/* do_sync_mmap_readahead() counts the present miss first, and so tests with >. */
bool forerun_file_mmap_lotsamiss(const struct file *file)
{
	return READ_ONCE(file->f_ra.mmap_miss) >= MMAP_MISS_LIMIT;
}

bool forerun_file_is_random(const struct file *file)
{
	return READ_ONCE(file->f_mode) & FMODE_RANDOM;
}

struct dentry *forerun_file_dentry(const struct file *file)
{
	return file->f_path.dentry;
}

unsigned int forerun_name_length(const struct name_snapshot *name)
{
	return name->name.len;
}

unsigned long forerun_mapping_nrpages(const struct address_space *mapping)
{
	return READ_ONCE(mapping->nrpages);
}

bool forerun_mapping_can_read(const struct address_space *mapping)
{
	return mapping->a_ops->read_folio || mapping->a_ops->readahead;
}

loff_t forerun_i_size_read(const struct inode *inode)
{
	return i_size_read(inode);
}

u64 forerun_i_ino(const struct inode *inode)
{
	return inode->i_ino;
}

bool forerun_is_regular(const struct inode *inode)
{
	return S_ISREG(inode->i_mode);
}

bool forerun_is_block_device(const struct inode *inode)
{
	return S_ISBLK(inode->i_mode);
}

bool forerun_is_executable(const struct inode *inode)
{
	return inode->i_mode & 0111;
}

struct block_device *forerun_i_bdev(struct inode *inode)
{
	return I_BDEV(inode);
}

unsigned long forerun_bdi_io_pages(struct inode *inode)
{
	return inode_to_bdi(inode)->io_pages;
}

u64 forerun_bdi_id(struct inode *inode)
{
	return inode->i_sb->s_bdi->id;
}

bool forerun_is_fuse(struct inode *inode)
{
	return inode->i_sb->s_magic == FUSE_SUPER_MAGIC;
}
