// SPDX-License-Identifier: GPL-2.0
/*
 * Housekeeping may wait for the I/O work, so each has its own call sites and
 * thus its own lockdep classes.
 */

struct workqueue_struct *forerun_alloc_workqueue(void)
{
	return alloc_workqueue("forerun", WQ_UNBOUND | WQ_FREEZABLE, 1);
}

struct workqueue_struct *forerun_alloc_io_workqueue(void)
{
	return alloc_workqueue("forerun_io", WQ_UNBOUND | WQ_MEM_RECLAIM, 1);
}

void forerun_init_work(struct delayed_work *work, work_func_t func)
{
	INIT_DELAYED_WORK(work, func);
}

void forerun_init_io_work(struct delayed_work *io_work, work_func_t func)
{
	INIT_DELAYED_WORK(io_work, func);
}

void forerun_queue_work_now(struct workqueue_struct *wq,
			    struct delayed_work *work)
{
	mod_delayed_work(wq, work, 0);
}

void forerun_queue_delayed_work(struct workqueue_struct *wq,
				struct delayed_work *work, u32 ms)
{
	queue_delayed_work(wq, work, msecs_to_jiffies(ms));
}
