// SPDX-License-Identifier: GPL-2.0

unsigned int forerun_raw_smp_processor_id(void)
{
	return raw_smp_processor_id();
}

void forerun_cond_resched(void)
{
	cond_resched();
}

pid_t forerun_current_pid(void)
{
	return task_pid_nr(current);
}

pid_t forerun_current_tgid(void)
{
	return task_tgid_nr(current);
}

bool forerun_current_is_reclaiming(void)
{
	return current->flags & PF_MEMALLOC;
}

bool forerun_fatal_signal_pending(void)
{
	return fatal_signal_pending(current);
}

bool forerun_task_is_stopped(struct task_struct *task)
{
	return task_is_stopped(task);
}

/* A number that changes whenever the current task sleeps or submits a read. */
u64 forerun_io_activity(void)
{
#ifdef CONFIG_TASK_IO_ACCOUNTING
	return current->nvcsw + current->ioac.read_bytes;
#else
	return current->nvcsw;
#endif
}

u64 forerun_process_start_time(void)
{
	u64 start;

	rcu_read_lock();
	start = READ_ONCE(current->group_leader)->start_time;
	rcu_read_unlock();
	return start;
}

/* The tgid in the low bits, and the low bits of the start time above it. */
static u64 process_identity(struct task_struct *leader)
{
	return leader->start_time * PID_MAX_LIMIT + task_tgid_nr(leader);
}

/* The caller holds the RCU read lock. */
u64 forerun_current_process(void)
{
	return process_identity(READ_ONCE(current->group_leader));
}

/*
 * Returns the group leader, or NULL if the process is gone, exiting or killed.
 * The caller holds the RCU read lock.
 */
struct task_struct *forerun_find_process(u64 identity)
{
	struct pid *pid = find_pid_ns(identity % PID_MAX_LIMIT, &init_pid_ns);
	struct task_struct *leader = pid_task(pid, PIDTYPE_TGID);

	if (!leader || process_identity(leader) != identity)
		return NULL;
	if (READ_ONCE(leader->flags) & PF_EXITING || fatal_signal_pending(leader))
		return NULL;
	return leader;
}
