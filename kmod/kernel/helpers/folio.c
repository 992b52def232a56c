// SPDX-License-Identifier: GPL-2.0

/* Returns a reference, or NULL. Later kernels return an ERR_PTR on a miss. */
struct folio *forerun_filemap_get_folio(struct address_space *mapping,
					pgoff_t index)
{
	struct folio *folio = filemap_get_folio(mapping, index);

	return IS_ERR(folio) ? NULL : folio;
}

bool forerun_xa_is_value(const void *entry)
{
	return xa_is_value(entry);
}

void forerun_folio_put(struct folio *folio)
{
	folio_put(folio);
}

pgoff_t forerun_folio_index(struct folio *folio)
{
	return folio->index;
}

unsigned long forerun_folio_nr_pages(struct folio *folio)
{
	return folio_nr_pages(folio);
}

struct address_space *forerun_folio_mapping(struct folio *folio)
{
	return folio->mapping;
}

unsigned long forerun_folio_pfn(struct folio *folio)
{
	return folio_pfn(folio);
}

int forerun_folio_wait_locked_killable(struct folio *folio)
{
	return folio_wait_locked_killable(folio);
}

bool forerun_folio_test_readahead(struct folio *folio)
{
	return folio_test_readahead(folio);
}

void forerun_folio_set_readahead(struct folio *folio)
{
	folio_set_readahead(folio);
}

void forerun_folio_clear_readahead(struct folio *folio)
{
	folio_clear_readahead(folio);
}

bool forerun_folio_is_dirty_or_writeback(struct folio *folio)
{
	return folio_test_dirty(folio) || folio_test_writeback(folio);
}

bool forerun_folio_test_uptodate(struct folio *folio)
{
	return folio_test_uptodate(folio);
}

bool forerun_folio_test_referenced(struct folio *folio)
{
	return folio_test_referenced(folio);
}

/* The flags are the first word of struct page, whatever type they have. */
static unsigned long read_page_flags(const struct page *page)
{
	return READ_ONCE(*(const unsigned long *)&page->flags);
}

/*
 * Whether it was accessed more than once. MGLRU counts later accesses in
 * LRU_REFS_MASK, and newer kernels set PG_workingset only when that saturates.
 */
bool forerun_folio_is_hot(struct folio *folio)
{
	return folio_test_active(folio) || folio_test_workingset(folio) ||
	       (read_page_flags(&folio->page) & LRU_REFS_MASK);
}

/* Like any PFN walker, it holds no reference and may see the page's next user. */
unsigned long forerun_pfn_flags(unsigned long pfn)
{
	struct page *page = pfn_to_online_page(pfn);

	return page ? read_page_flags(page) : 0;
}
