// SPDX-License-Identifier: GPL-2.0

void forerun_get_disk(struct gendisk *disk)
{
	get_device(disk_to_dev(disk));
}

void forerun_put_disk(struct gendisk *disk)
{
	put_device(disk_to_dev(disk));
}

/*
 * Returns a reference to the disk's sysfs directory, or NULL. del_gendisk()
 * marks the disk dead under open_mutex before it removes the directory.
 */
struct kernfs_node *forerun_get_disk_directory(struct gendisk *disk)
{
	struct kernfs_node *directory;

	mutex_lock(&disk->open_mutex);
	directory = disk_live(disk) ? disk_to_dev(disk)->kobj.sd : NULL;
	kernfs_get(directory);
	mutex_unlock(&disk->open_mutex);
	return directory;
}

u64 forerun_get_capacity(struct gendisk *disk)
{
	return get_capacity(disk);
}

dev_t forerun_disk_devt(struct gendisk *disk)
{
	return disk_devt(disk);
}

unsigned int forerun_disk_io_min(struct gendisk *disk)
{
	return queue_io_min(disk->queue);
}

unsigned int forerun_disk_io_opt(struct gendisk *disk)
{
	return queue_io_opt(disk->queue);
}

void forerun_blk_start_plug(struct blk_plug *plug)
{
	blk_start_plug(plug);
}

void forerun_blk_finish_plug(struct blk_plug *plug)
{
	blk_finish_plug(plug);
}
