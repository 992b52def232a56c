// SPDX-License-Identifier: GPL-2.0

void forerun_sysfs_attr_init(struct attribute *attr)
{
	sysfs_attr_init(attr);
}

/* A second lockdep class, for files whose ->store() removes other files. */
void forerun_sysfs_command_init(struct attribute *attr)
{
	sysfs_attr_init(attr);
}

/* @read is untyped because later kernels pass it a const attribute. */
void forerun_set_bin_reader(struct bin_attribute *attr, void *read)
{
	attr->read = read;
}

ssize_t forerun_show_attribute(struct kobject *kobj, struct attribute *attr,
			       char *page)
{
	return kobj->ktype->sysfs_ops->show(kobj, attr, page);
}

ssize_t forerun_store_attribute(struct kobject *kobj, struct attribute *attr,
				const char *text, size_t length)
{
	return kobj->ktype->sysfs_ops->store(kobj, attr, text, length);
}

const void *forerun_store_function(struct kobject *kobj)
{
	return kobj->ktype->sysfs_ops->store;
}
