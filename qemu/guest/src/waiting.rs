//! Waits for what the kernel or a daemon does in its own time.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

/// Polls for up to five minutes. `what` completes the error's "waited in vain until".
pub fn wait_until(what: &str, mut has_happened: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !has_happened()? {
        ensure!(start.elapsed() < Duration::from_secs(300), "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
