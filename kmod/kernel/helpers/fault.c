// SPDX-License-Identifier: GPL-2.0

struct file *forerun_fault_file(const struct vm_fault *vmf)
{
	return vmf->vma->vm_file;
}

pgoff_t forerun_fault_index(const struct vm_fault *vmf)
{
	return vmf->pgoff;
}

/* These VMAs are always left to filemap_fault(). */
bool forerun_fault_is_advised(const struct vm_fault *vmf)
{
	return vmf->vma->vm_flags & (VM_SEQ_READ | VM_HUGEPAGE | VM_LOCKED);
}

bool forerun_fault_is_random(const struct vm_fault *vmf)
{
	return vmf->vma->vm_flags & VM_RAND_READ;
}

/* The test of maybe_unlock_mmap_for_io(). */
bool forerun_fault_may_unlock(const struct vm_fault *vmf)
{
	return fault_flag_allow_retry_first(vmf->flags) &&
	       !(vmf->flags & FAULT_FLAG_RETRY_NOWAIT);
}

void forerun_count_major_fault(void)
{
	count_vm_event(PGMAJFAULT);
}
