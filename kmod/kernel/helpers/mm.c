// SPDX-License-Identifier: GPL-2.0

bool forerun_is_err_or_null(const void *ptr)
{
	return IS_ERR_OR_NULL(ptr);
}

struct page *forerun_alloc_page(void)
{
	return alloc_page(GFP_NOWAIT | __GFP_NOMEMALLOC);
}

void *forerun_page_address(struct page *page)
{
	return page_address(page);
}

void forerun_get_page(struct page *page)
{
	get_page(page);
}

void forerun_put_page(struct page *page)
{
	put_page(page);
}

unsigned long forerun_totalram_pages(void)
{
	return totalram_pages();
}

unsigned long forerun_nr_free_pages(void)
{
	return global_zone_page_state(NR_FREE_PAGES);
}
