//! The file under a Parquet writer.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use parquet::errors::ParquetError;

use crate::error::Error;

pub type Sink = BufWriter<Draining>;

/// Bytes written between requests to start moving them to disk.
const DRAIN_BYTES: u64 = 8 << 20;

/// A file that hands its data to the disk as it grows, so that the final sync has little to wait
/// for.
pub struct Draining {
    file: File,
    written: u64,
    drained: u64,
}

pub fn create(path: &Path, expected_bytes: u64) -> io::Result<Sink> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let file = Draining { file: File::create_new(path)?, written: 0, drained: 0 };
    Ok(BufWriter::with_capacity(expected_bytes.clamp(1 << 14, 1 << 19) as usize, file))
}

impl Write for Draining {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes)?;
        self.written += count as u64;
        if self.written - self.drained >= DRAIN_BYTES {
            // On Linux this starts write-back without waiting. It is only a hint, so it may fail.
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fadvise(
                &self.file,
                self.drained,
                DRAIN_BYTES.try_into().ok(),
                rustix::fs::Advice::DontNeed,
            );
            self.drained += DRAIN_BYTES;
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// The error for a failed write to `path`, with the system's own error where there is one.
pub fn failed_write(error: ParquetError, path: &Path) -> Error {
    let source = match error {
        ParquetError::External(inner) => {
            inner.downcast().map_or_else(io::Error::other, |system| *system)
        }
        other => io::Error::other(other),
    };
    Error::io("write", path)(source)
}
