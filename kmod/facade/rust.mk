# SPDX-License-Identifier: GPL-2.0
#
# Builds a Rust crate into a module: on the `kernel` crate where the kernel has it, else on the stand-in.
#
#   in:   facade        this folder, from the Kbuild's
#         crate         the crate's root, from the Kbuild's folder and without .rs
#   out:  facade_objs   the objects that the module needs besides $(crate).o
#
# FORERUN_STANDIN=1 chooses the stand-in on any kernel. It needs rustc 1.85 or newer, and the source of
# `core` in RUST_LIB_SRC or in the compiler's sysroot.

RUSTC ?= rustc
BINDGEN ?= bindgen

# $(call declared,HEADER,WORD) and $(call member,HEADER,STRUCT,MEMBER) give y or nothing. Features are found in
# the headers, because distributions backport them and a version number would not tell.
declared = $(shell grep -qsw '$(2)' $(srctree)/include/linux/$(1) && echo y)
member = $(shell sed -n '/^struct $(2) {/,/^}/p' $(srctree)/include/linux/$(1) | grep -q '[ *]$(3);' && echo y)

# $(call require,CONDITION,REASON). `make clean` reads no configuration, and needs nothing.
require = $(if $(CONFIG_MODULES),$(if $(strip $(1)),,$(error forerun: cannot build for this kernel: $(2))))

$(call require,$(CONFIG_X86_64),it is not for x86-64)
# Rust's `c_char` and the kernel's unsigned `char` give a callback different type hashes.
$(call require,$(if $(CONFIG_CFI_CLANG)$(CONFIG_CFI),,y),it has control-flow integrity (CONFIG_CFI))
$(call require,$(if $(CONFIG_GCC_PLUGIN_RANDSTRUCT)$(CONFIG_RANDSTRUCT),,y),its structures are shuffled (CONFIG_RANDSTRUCT))

# An older `kernel` crate lacks the allocation types that the facade uses.
ifneq ($(and $(CONFIG_RUST),$(shell grep -ls KVVec $(objtree)/rust/libkernel.rmeta),$(if $(filter 1,$(FORERUN_STANDIN)),,y)),)
facade_objs :=
rustflags-y += --cfg kernel_crate
else
facade_objs := $(facade)/standin/helpers.o
include $(src)/$(facade)/standin/standin.mk
endif
