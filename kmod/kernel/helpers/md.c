// SPDX-License-Identifier: GPL-2.0
/* drivers/md/md.h is private, so an array is known by its gendisk and kobject. */

bool forerun_is_whole_md_device(struct block_device *bdev)
{
	return !bdev_is_partition(bdev) &&
	       str_has_prefix(bdev->bd_disk->disk_name, "md") &&
	       bdev_logical_block_size(bdev) <= PAGE_SIZE;
}

/* md clones from bio sets that are embedded in struct mddev. */
bool forerun_bio_is_md_clone(struct bio *bio, void *mddev)
{
	return bio_flagged(bio, BIO_CLONED) &&
	       (unsigned long)bio->bi_pool - (unsigned long)mddev < ksize(mddev);
}

/* Whether writing @text to md's attribute @attr stops the array. */
bool forerun_md_attr_stops_array(struct attribute *attr, const char *text)
{
	return !strcmp(attr->name, "array_state") &&
	       (sysfs_streq(text, "clear") || sysfs_streq(text, "inactive"));
}

struct gendisk *forerun_md_kobj_to_disk(struct kobject *kobj)
{
	return dev_to_disk(kobj_to_dev(kobj->parent));
}
