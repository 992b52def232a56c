//! Files whose every byte can be checked from a seed.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};

use crate::MIB;

/// The same bytes for the same seed.
pub fn random_bytes(length: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Writes a file that holds [`random_bytes`].
pub fn write_random(path: impl AsRef<Path>, length: u64, seed: u64) -> Result<()> {
    let path = path.as_ref();
    let mut file = File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
    let (mut random, mut chunk) = (fastrand::Rng::with_seed(seed), vec![0; length.min(MIB) as usize]);
    for offset in (0..length).step_by(MIB as usize) {
        let chunk = &mut chunk[..(length - offset).min(MIB) as usize];
        random.fill(chunk);
        file.write_all(chunk)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_file_can_be_checked_from_its_seed() {
        let (file, length) = (tempfile::NamedTempFile::new().unwrap(), 2 * MIB + 13);
        write_random(&file, length, 7).unwrap();
        assert!(std::fs::read(&file).unwrap() == random_bytes(length as usize, 7));
    }
}
