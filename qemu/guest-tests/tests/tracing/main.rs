//! The probes, through `forerun record`, `top` and `metrics`.

mod exact;
mod files;
mod headlines;
mod metrics;
mod record;
mod robust;
mod support;
mod top;
