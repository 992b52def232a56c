# SPDX-License-Identifier: GPL-2.0
#
# Compiles `core` and the crate with the kernel's code model and mitigations, and joins them by LTO, so that
# one object holds just the part of `core` that the module uses.

# The Rust files declare these functions.
CFLAGS_$(facade)/standin/helpers.o := -Wno-missing-prototypes -Wno-missing-declarations

# Compiling `core` is most of the build. FORERUN_CORE may name the folder of a module just built for the same kernel.
standin_libraries := $(or $(FORERUN_CORE),$(obj))
standin_rustc := RUSTC_BOOTSTRAP=1 $(RUSTC)
standin_minor := $(shell $(RUSTC) --version 2>/dev/null | sed -n 's/^rustc 1\.\([0-9]*\).*/\1/p')
standin_since = $(shell [ 0$(standin_minor) -ge $(1) ] && echo y)
standin_core := $(or $(RUST_LIB_SRC),$(shell $(RUSTC) --print sysroot 2>/dev/null)/lib/rustlib/src/rust/library)/core

$(call require,$(call standin_since,85),$(RUSTC) is not rustc 1.85 or newer)
$(call require,$(wildcard $(standin_core)/src/lib.rs),the source of Rust's core library is not in $(standin_core))

# Each mitigation follows arch/x86/Makefile. Their options had no MITIGATION_ before Linux 6.9.
standin_mitigates = $(CONFIG_MITIGATION_$(1))$(CONFIG_$(1))

standin_features := $(if $(call standin_mitigates,RETPOLINE), \
	+retpoline-external-thunk +retpoline-indirect-branches +retpoline-indirect-calls)
standin_features += $(if $(call standin_mitigates,SLS),+harden-sls-ijmp +harden-sls-ret)

standin_flags := -Cpanic=abort -Copt-level=2 -Ccodegen-units=1 -Coverflow-checks=y -Cdebug-assertions=n \
	-Csymbol-mangling-version=v0 -Cforce-unwind-tables=n -Zfunction-sections=n -Crelocation-model=static
# Otherwise calls of memcpy go through a global offset table, which the module loader does not know.
standin_flags += -Zplt=yes
standin_flags += $(if $(call standin_mitigates,RETHUNK),-Zfunction-return=thunk-extern)
standin_flags += $(if $(CONFIG_X86_KERNEL_IBT),-Zcf-protection=branch)
standin_flags += $(if $(CONFIG_CALL_PADDING),-Zpatchable-function-entry=$(CONFIG_FUNCTION_PADDING_BYTES)$(comma)$(CONFIG_FUNCTION_PADDING_BYTES))
standin_flags += $(if $(CONFIG_FRAME_POINTER),-Cforce-frame-pointers=y)
# IBT and retpolines forbid jump tables, and objtool cannot follow all of LLVM's in any case.
standin_flags += $(if $(call standin_since,93),-Cjump-tables=n,-Zno-jump-tables)
standin_flags += -Zunstable-options --sysroot=/dev/null --target=$(abspath $(standin_libraries))/standin_target.json -L $(standin_libraries)

# The options that the source tests, as rustc's own flags for a kernel with Rust would have them.
standin_options := $(sort $(shell grep -rhow --include='*.rs' 'CONFIG_[A-Z0-9_]*' $(src)/$(dir $(crate))))
standin_cfg := $(foreach option,$(standin_options),$(if $($(option)),--cfg $(option)))

# The source must also suit the older rustc that a kernel with Rust may have, and only clippy 1.85 minds `a << b | c`.
standin_lints := -Dunsafe_op_in_unsafe_fn -Wclippy::undocumented_unsafe_blocks -Aclippy::unnecessary_map_or -Aclippy::precedence

# The format of a target changes between compilers, so ours is the compiler's own with the features added.
quiet_cmd_standin_target = TARGET  $@
      cmd_standin_target = $(standin_rustc) -Zunstable-options --print target-spec-json --target x86_64-unknown-none | \
	sed '/"features"/s/",$$/$(subst $(space),,$(addprefix $(comma),$(standin_features)))",/' >$@; \
	: $(shell $(RUSTC) --version | tr -cd '[:alnum:].')

quiet_cmd_standin_library = RUSTC L $@
      cmd_standin_library = $(standin_rustc) $(standin_flags) -Clinker-plugin-lto --cap-lints=allow --crate-type=rlib \
	--crate-name=$(patsubst lib%.rlib,%,$(@F)) $(library_flags) -o $@ $<

quiet_cmd_standin_crate = RUSTC [M] $@
      cmd_standin_crate = RUSTC_BOOTSTRAP=1 $(if $(filter 1,$(CLIPPY)),$(CLIPPY_DRIVER),$(RUSTC)) $(standin_flags) \
	$(standin_cfg) $(KRUSTFLAGS) --edition=2021 -Zcrate-attr=no_std -Zcrate-attr='feature(used_with_arg)' \
	$(standin_lints) --crate-type=staticlib -Clto=fat \
	--emit=dep-info=$(depfile),obj=$@,link=$(@:.o=.a) --out-dir $(@D) $<; rm $(@:.o=.a); \
	sed -i '/^\#/d' $(depfile) $(cmd_objtool)

$(obj)/standin_target.json: FORCE
	$(call if_changed,standin_target)

$(obj)/libcore.rlib: private library_flags = --cfg no_fp_fmt_parse \
	--edition=$(shell sed -n 's/^edition = "\(.*\)"/\1/p' $(standin_core)/Cargo.toml)
$(obj)/libcore.rlib: $(standin_core)/src/lib.rs $(obj)/standin_target.json FORCE
	$(call if_changed,standin_library)

$(obj)/libcompiler_builtins.rlib: private library_flags = --edition=2021
$(obj)/libcompiler_builtins.rlib: $(src)/$(facade)/standin/compiler_builtins.rs $(obj)/libcore.rlib FORCE
	$(call if_changed,standin_library)

$(obj)/$(crate).o: $(src)/$(crate).rs $(standin_libraries)/libcompiler_builtins.rlib FORCE
	$(call if_changed_dep,standin_crate)

targets += standin_target.json libcore.rlib libcompiler_builtins.rlib
