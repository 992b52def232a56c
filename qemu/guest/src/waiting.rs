//! Waits for asynchronous work of the kernel or a daemon.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

/// Polls for up to five minutes. `what` completes the error "timed out waiting until".
pub fn wait_until(what: &str, mut has_happened: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !has_happened()? {
        ensure!(start.elapsed() < Duration::from_secs(300), "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
