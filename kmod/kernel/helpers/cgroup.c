// SPDX-License-Identifier: GPL-2.0

#ifdef CONFIG_CGROUPS
struct cgroup *forerun_current_cgroup(void)
{
	return task_dfl_cgroup(current);
}

u64 forerun_cgroup_id(struct cgroup *cgroup)
{
	return cgroup_id(cgroup);
}

/* Later kernels mark the name __rcu because of renames, which cgroup2 forbids. */
const char *forerun_cgroup_name(struct cgroup *cgroup, int level)
{
	struct cgroup *ancestor = cgroup_ancestor(cgroup, level);

	if (!ancestor)
		return NULL;
	return (const char __force *)READ_ONCE(ancestor->kn->name);
}
#else
struct cgroup *forerun_current_cgroup(void)
{
	return NULL;
}

u64 forerun_cgroup_id(struct cgroup *cgroup)
{
	return FORERUN_ROOT_CGROUP_ID;
}

const char *forerun_cgroup_name(struct cgroup *cgroup, int level)
{
	return NULL;
}
#endif

/* A NULL mm selects the memcg that filemap_add_folio() would charge. */
struct mem_cgroup *forerun_get_current_memcg(void)
{
	return get_mem_cgroup_from_mm(NULL);
}

void forerun_mem_cgroup_put(struct mem_cgroup *memcg)
{
	mem_cgroup_put(memcg);
}

struct mem_cgroup *forerun_parent_mem_cgroup(struct mem_cgroup *memcg)
{
	return parent_mem_cgroup(memcg);
}

#ifdef CONFIG_MEMCG
u64 forerun_memcg_id(struct mem_cgroup *memcg)
{
	return cgroup_id(memcg->css.cgroup);
}

unsigned long forerun_memcg_usage(struct mem_cgroup *memcg)
{
	return page_counter_read(&memcg->memory);
}

unsigned long forerun_memcg_limit(struct mem_cgroup *memcg)
{
	return min(READ_ONCE(memcg->memory.max), READ_ONCE(memcg->memory.high));
}

static long zone_file_pages(struct lruvec *lruvec, int zone)
{
	long pages = mem_cgroup_get_zone_lru_size(lruvec, LRU_INACTIVE_FILE, zone) +
		     mem_cgroup_get_zone_lru_size(lruvec, LRU_ACTIVE_FILE, zone);

#ifdef CONFIG_LRU_GEN
	for (int gen = 0; gen < MAX_NR_GENS; gen++)
		pages += READ_ONCE(lruvec->lrugen.nr_pages[gen][LRU_GEN_FILE][zone]);
#endif
	return pages;
}

/* The memcg's own file pages. The hierarchical counters are not exported. */
unsigned long forerun_memcg_file_pages(struct mem_cgroup *memcg)
{
	long pages = 0;
	int node, zone;

	for_each_online_node(node) {
		struct lruvec *lruvec = &memcg->nodeinfo[node]->lruvec;

		for (zone = 0; zone < MAX_NR_ZONES; zone++)
			pages += zone_file_pages(lruvec, zone);
	}
	return max(pages, 0L);
}
#else
/* Never called, since there is no current memcg. */
u64 forerun_memcg_id(struct mem_cgroup *memcg)
{
	return FORERUN_ROOT_CGROUP_ID;
}

unsigned long forerun_memcg_usage(struct mem_cgroup *memcg)
{
	return 0;
}

unsigned long forerun_memcg_limit(struct mem_cgroup *memcg)
{
	return ULONG_MAX;
}

unsigned long forerun_memcg_file_pages(struct mem_cgroup *memcg)
{
	return 0;
}
#endif
