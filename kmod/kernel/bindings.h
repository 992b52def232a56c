/* SPDX-License-Identifier: GPL-2.0 */
/* The headers that bindgen reads, and constants for macros it cannot expand. */

#include <linux/backing-dev.h>
#if __has_include(<linux/bio-integrity.h>)
#include <linux/bio-integrity.h>
#endif
#include <linux/blk-cgroup.h>
#include <linux/blk-crypto.h>
#include <linux/blkdev.h>
#include <linux/cgroup.h>
#include <linux/delay.h>
#include <linux/file.h>
#include <linux/ftrace.h>
#include <linux/highmem.h>
#include <linux/hrtimer.h>
#include <linux/kobject.h>
#include <linux/magic.h>
#include <linux/memcontrol.h>
#include <linux/memory_hotplug.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/pid_namespace.h>
#include <linux/sched/signal.h>
#include <linux/sysfs.h>
#include <linux/tracepoint.h>
#include <linux/vmstat.h>

/* PERMANENT keeps kernel.ftrace_enabled=0 from silently removing a hook. */
static const unsigned long FORERUN_FTRACE_FLAGS =
	FTRACE_OPS_FL_IPMODIFY | FTRACE_OPS_FL_PERMANENT;
static const long FORERUN_SHRINK_STOP = SHRINK_STOP;
static const blk_status_t FORERUN_STATUS_AGAIN = BLK_STS_AGAIN;
/* The flags that a fetch inherits from the request that caused it. */
static const blk_opf_t FORERUN_INHERITED_FLAGS =
	REQ_NOWAIT | REQ_SYNC | REQ_META | REQ_PRIO;
/* The root cgroup's kernfs node is the first of its file system. */
static const u64 FORERUN_ROOT_CGROUP_ID = 1;
static const unsigned long FORERUN_LOCKED = 1UL << PG_locked;
static const unsigned long FORERUN_UPTODATE = 1UL << PG_uptodate;
static const unsigned long FORERUN_PAGE_SIZE = PAGE_SIZE;
static const unsigned int FORERUN_FAULT_RETRY = VM_FAULT_RETRY;
static const unsigned int FORERUN_FAULT_MAJOR = VM_FAULT_MAJOR;
