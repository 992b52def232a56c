// SPDX-License-Identifier: GPL-2.0

void forerun_spin_lock_init(spinlock_t *lock)
{
	spin_lock_init(lock);
}

unsigned long forerun_spin_lock_irqsave(spinlock_t *lock)
{
	unsigned long flags;

	spin_lock_irqsave(lock, flags);
	return flags;
}

void forerun_spin_unlock_irqrestore(spinlock_t *lock, unsigned long flags)
{
	spin_unlock_irqrestore(lock, flags);
}

void forerun_rcu_read_lock(void)
{
	rcu_read_lock();
}

void forerun_rcu_read_unlock(void)
{
	rcu_read_unlock();
}

void forerun_synchronize_rcu_tasks(void)
{
	synchronize_rcu_tasks();
}
