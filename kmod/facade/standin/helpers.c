// SPDX-License-Identifier: GPL-2.0
/*
 * The C half of the stand-in. The Rust files beside it declare these functions
 * by hand, so no signature may have a type whose layout depends on the kernel.
 */

#include <linux/bug.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/printk.h>
#include <linux/refcount.h>
#include <linux/slab.h>

/* The bits of Flags in alloc.rs. */
#define STANDIN_MAY_SLEEP	1
#define STANDIN_NO_WARNING	2

void *standin_alloc(size_t bytes, unsigned int flags, bool may_vmalloc)
{
	gfp_t gfp = flags & STANDIN_MAY_SLEEP ? GFP_KERNEL : GFP_NOWAIT | __GFP_NOWARN;

	if (flags & STANDIN_NO_WARNING)
		gfp |= __GFP_NOWARN;
	return may_vmalloc ? kvmalloc(bytes, gfp) : kmalloc(bytes, gfp);
}

void standin_free(void *memory)
{
	kvfree(memory);
}

static_assert(sizeof(refcount_t) == sizeof(int));

void standin_refcount_inc(refcount_t *count)
{
	refcount_inc(count);
}

bool standin_refcount_dec_and_test(refcount_t *count)
{
	return refcount_dec_and_test(count);
}

struct mutex *standin_mutex_new(void)
{
	struct mutex *mutex = kmalloc(sizeof(*mutex), GFP_KERNEL);

	if (mutex)
		mutex_init(mutex);
	return mutex;
}

void standin_mutex_free(struct mutex *mutex)
{
	mutex_destroy(mutex);
	kfree(mutex);
}

void standin_mutex_lock(struct mutex *mutex)
{
	mutex_lock(mutex);
}

void standin_mutex_unlock(struct mutex *mutex)
{
	mutex_unlock(mutex);
}

void standin_log(int level, const char *text, int length)
{
	printk(KERN_SOH "%d" KBUILD_MODNAME ": %.*s\n", level, length, text);
}

void standin_bug(void)
{
	/* The condition hides from objtool that this never returns. */
	bool always = true;

	OPTIMIZER_HIDE_VAR(always);
	BUG_ON(always);
}

int standin_load(void);
void standin_unload(void);

static int __init standin_init(void)
{
	return standin_load();
}
module_init(standin_init);

static void __exit standin_exit(void)
{
	standin_unload();
}
module_exit(standin_exit);

MODULE_LICENSE("GPL");
