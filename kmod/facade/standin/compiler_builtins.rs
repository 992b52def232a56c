// SPDX-License-Identifier: GPL-2.0

//! rustc links every crate against one of this name. It is empty: the kernel has `memcpy` and the like, and a use
//! of floats or 128-bit division should fail at modpost.

#![allow(internal_features)]
#![feature(compiler_builtins)]
#![compiler_builtins]
#![no_builtins]
#![no_std]
