// SPDX-License-Identifier: GPL-2.0

bool forerun_within_this_module(unsigned long ip)
{
	return within_module_core(ip, THIS_MODULE);
}

void forerun_tracepoint_synchronize_unregister(void)
{
	tracepoint_synchronize_unregister();
}
