// SPDX-License-Identifier: GPL-2.0

u64 forerun_ktime_get_ns(void)
{
	return ktime_get_ns();
}

void forerun_hrtimer_start(struct hrtimer *timer, u64 ns)
{
	hrtimer_start(timer, ns_to_ktime(ns), HRTIMER_MODE_REL);
}
