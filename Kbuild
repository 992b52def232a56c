# SPDX-License-Identifier: GPL-2.0
#
# make -C KDIR M=$PWD modules

facade := kmod/facade
crate := kmod/forerun_main
include $(src)/$(facade)/rust.mk

obj-m := forerun.o
forerun-y := $(crate).o kmod/kernel/helpers.o $(facade_objs)

$(call require,$(CONFIG_DYNAMIC_FTRACE_WITH_ARGS),it cannot redirect functions (CONFIG_DYNAMIC_FTRACE_WITH_ARGS))
$(call require,$(CONFIG_TRACEPOINTS),it has no tracepoints (CONFIG_TRACEPOINTS))
$(call require,$(call declared,pagemap.h,__filemap_get_folio),its page cache has no folios)
$(call require,$(shell grep -q 'page_cache_async_ra.*struct folio' $(srctree)/include/linux/pagemap.h && echo y),its readahead takes no folios)
$(call require,$(shell $(BINDGEN) --version 2>/dev/null),$(BINDGEN) does not run)

# The ftrace callback calls helpers, which must not be traced in their turn.
CFLAGS_REMOVE_kmod/kernel/helpers.o := $(CC_FLAGS_FTRACE)
# bindgen reads the helpers' definitions, so they need no separate declarations.
CFLAGS_kmod/kernel/helpers.o := -Wno-missing-prototypes -Wno-missing-declarations

# What kmod/kernel/compat.h needs to know.
forerun_has-$(call member,fs.h,file_ra_state,order)			+= READAHEAD_ORDER
forerun_has-$(call member,pagemap.h,readahead_control,dropbehind)	+= DROPBEHIND
forerun_has-$(call declared,mm.h,release_fault_lock)			+= FAULT_LOCK
forerun_has-$(call declared,shrinker.h,shrinker_alloc)			+= SHRINKER_ALLOC
forerun_has-$(call declared,hrtimer.h,hrtimer_setup)			+= HRTIMER_SETUP
forerun_has-$(call declared,blkdev.h,BLK_FEAT_ROTATIONAL)		+= QUEUE_FEATURES
forerun_has-$(call declared,blkdev.h,bdev_file_open_by_dev)		+= BDEV_FILE
forerun_has-$(call declared,blkdev.h,bdev_open_by_dev)			+= BDEV_HANDLE
forerun_has-$(call declared,fs.h,s_bdev_handle)				+= SUPER_HANDLE
forerun_has-$(call declared,blkdev.h,BLK_OPEN_READ)			+= BLK_MODE
forerun_features := $(addprefix -DFORERUN_HAS_,$(forerun_has-y))
ccflags-y += $(forerun_features)

forerun_bindings := kmod/kernel/generated.rs
export FORERUN_BINDINGS := $(abspath $(obj)/$(forerun_bindings))
targets += $(forerun_bindings)

# Debian 12's bindgen has other names for these, and another default for size_t.
forerun_bindgen_flags = $(if $(shell $(BINDGEN) --help | grep -e --formatter), \
	--formatter none --rust-target 1.73,--no-rustfmt-bindings --size_t-is-usize)

# libclang gets only the flags that shape declarations: it does not know all of gcc's others.
forerun_clang_flags = -Wp,-MMD,$(depfile) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) \
	-include $(srctree)/include/linux/compiler_types.h \
	$(filter -D% -std=% -fshort-wchar -funsigned-char -fms-% -m64,$(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS)) \
	$(forerun_features) -DMODULE -D__BINDGEN__ -DKBUILD_MODNAME='"forerun"' -DKBUILD_BASENAME='"forerun"' -fno-builtin -w

quiet_cmd_forerun_bindgen = BINDGEN $@
      cmd_forerun_bindgen = $(BINDGEN) $< -o $@ $(forerun_bindgen_flags) \
	$(shell grep -hEv '^\#|^$$' $(src)/kmod/kernel/bindgen_parameters) -- $(forerun_clang_flags)

$(obj)/$(forerun_bindings): $(src)/kmod/kernel/helpers.c $(src)/kmod/kernel/bindgen_parameters FORCE
	$(call if_changed_dep,forerun_bindgen)

$(obj)/$(crate).o: $(obj)/$(forerun_bindings)
