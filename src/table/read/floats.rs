//! Reads a column of floats, or of lists of them, straight from its pages. For lists that is several
//! times as fast as Arrow's reader.
//!
//! It takes only the usual case: no nulls, the expected length in every row, and plain or dictionary
//! values. At anything else it gives up, and leaves the rest, and any error, to Arrow's reader.

use std::sync::Arc;

use arrow::buffer::{Buffer, MutableBuffer};
use bytes::{Buf, Bytes};
use parquet::basic::{Encoding, Type as Physical};
use parquet::column::page::{Page, PageReader};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::block::{Column, Values};
use super::file::{Handle, guard};
use crate::table::source::Feature;

/// A page of dictionary indices may stand for this many times its bytes.
const MAX_GROWTH: usize = 5;

pub struct Floats {
    pages: SerializedPageReader<Handle>,
    /// Values in a row, and bytes in a value.
    width: usize,
    size: usize,
    is_list: bool,
    /// The definition level of a value that is present.
    present: u32,
    dictionary: Bytes,
    /// What is left of the last page's values. It is empty only at the end of the chunk.
    values: Bytes,
    /// The values that the last row of that page has so far, or 0 if it is whole.
    partial: usize,
}

impl Floats {
    pub fn open(
        handle: &Handle,
        chunk: &ColumnChunkMetaData,
        rows: usize,
        feature: &Feature,
    ) -> Option<Self> {
        let column = chunk.column_descr();
        let (width, is_list) = (feature.width(), feature.length.is_some());
        let size = match column.physical_type() {
            _ if feature.is_category || column.max_rep_level() != i16::from(is_list) => {
                return None;
            }
            Physical::FLOAT => size_of::<f32>(),
            Physical::DOUBLE => size_of::<f64>(),
            _ => return None,
        };
        if chunk.statistics().and_then(|it| it.null_count_opt()).is_some_and(|nulls| nulls > 0) {
            return None;
        }
        if chunk.num_values() as usize != rows * width || cfg!(target_endian = "big") {
            return None;
        }
        handle.expect_read(chunk);
        let pages =
            guard(|| SerializedPageReader::new(Arc::new(handle.clone()), chunk, rows, None))
                .ok()?;
        let (present, dictionary, values) =
            (column.max_def_level() as u32, Bytes::new(), Bytes::new());
        Some(Self { pages, width, size, is_list, present, dictionary, values, partial: 0 })
    }

    /// The next `rows` rows. After `None`, it is of no more use.
    pub fn read(&mut self, rows: usize) -> Option<Column> {
        let wanted = rows * self.width * self.size;
        let mut bytes = MutableBuffer::with_capacity(wanted);
        self.turn_page()?;
        while bytes.len() < wanted {
            let count = Some(self.values.len().min(wanted - bytes.len())).filter(|&it| it > 0)?;
            bytes.extend_from_slice(&self.values.split_to(count));
            // Only the next page can show that the last row goes on.
            self.turn_page()?;
        }
        let bytes = Buffer::from(bytes);
        let is_single = self.size == size_of::<f32>();
        let values =
            if is_single { Values::Single(bytes.into()) } else { Values::Double(bytes.into()) };
        Some(Column { values, width: self.width, texts: None })
    }

    pub fn has_more(&self) -> bool {
        !self.values.is_empty()
    }

    /// Reads pages until there are values, or no more pages.
    fn turn_page(&mut self) -> Option<()> {
        while self.values.is_empty() {
            self.values = Bytes::new();
            let Some(page) = guard(|| self.pages.get_next_page()).ok()? else { break };
            let (mut body, count) = (page.buffer().clone(), page.num_values() as usize);
            let mut take = |length: Option<u32>| {
                let length = length.or_else(|| body.try_get_u32_le().ok())? as usize;
                (length <= body.len()).then(|| body.split_to(length))
            };
            let (repeated, defined) = match page {
                Page::DictionaryPage {
                    encoding: Encoding::PLAIN | Encoding::PLAIN_DICTIONARY,
                    ..
                } => {
                    self.dictionary = take(Some(u32::try_from(count * self.size).ok()?))?;
                    continue;
                }
                Page::DataPage { rep_level_encoding, def_level_encoding, .. } => {
                    let mut levels = |are_stored, encoding| match are_stored {
                        true => take(None).filter(|_| encoding == Encoding::RLE),
                        false => Some(Bytes::new()),
                    };
                    (
                        levels(self.is_list, rep_level_encoding)?,
                        levels(self.present > 0, def_level_encoding)?,
                    )
                }
                Page::DataPageV2 { rep_levels_byte_len, def_levels_byte_len, .. } => {
                    (take(Some(rep_levels_byte_len))?, take(Some(def_levels_byte_len))?)
                }
                _ => return None,
            };
            self.check_levels(&repeated, &defined, count)?;
            self.values = match page.encoding() {
                Encoding::PLAIN if body.len() >= count * self.size => {
                    body.split_to(count * self.size)
                }
                Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => {
                    self.look_up(&body, count)?
                }
                _ => return None,
            };
        }
        Some(())
    }

    /// Whether all `count` values are present, and a row begins after each `width` of them.
    fn check_levels(&mut self, repeated: &[u8], defined: &[u8], count: usize) -> Option<()> {
        let bits = u32::BITS - self.present.leading_zeros();
        let stored = |are_stored: bool| if are_stored { count } else { 0 };
        runs(defined, bits, stored(bits > 0), |level, _| (level == self.present).then_some(()))?;
        runs(repeated, 1, stored(self.is_list), |level, length| {
            let is_start = self.partial == 0;
            let fits = match level {
                0 => is_start && (length == 1 || self.width == 1),
                _ => !is_start && self.partial + length <= self.width,
            };
            self.partial =
                if self.partial + length < self.width { self.partial + length } else { 0 };
            fits.then_some(())
        })
    }

    fn look_up(&self, body: &[u8], count: usize) -> Option<Bytes> {
        let (&bits, indices) = body.split_first()?;
        let bytes =
            Some(count * self.size).filter(|&it| it <= MAX_GROWTH * body.len().max(1 << 16))?;
        let mut values = Vec::with_capacity(bytes);
        runs(indices, bits.into(), count, |index, length| {
            let value = self.dictionary.get(index as usize * self.size..)?.get(..self.size)?;
            (0..length).for_each(|_| values.extend_from_slice(value));
            Some(())
        })?;
        Some(values.into())
    }
}

/// Calls `visit(value, length)` for the runs of the first `count` values of `bits` bits each, in
/// Parquet's hybrid of run lengths and bit packing.
#[inline]
fn runs(
    mut bytes: &[u8],
    bits: u32,
    mut count: usize,
    mut visit: impl FnMut(u32, usize) -> Option<()>,
) -> Option<()> {
    let mask = u32::try_from(1u64.checked_shl(bits)? - 1).ok()?;
    let word = |bytes: &[u8]| match bytes.first_chunk() {
        Some(&word) => u64::from_le_bytes(word),
        None => bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    while count > 0 {
        let last = bytes.iter().take(5).position(|&byte| byte < 0x80)?;
        let header = bytes.split_off(..=last)?.iter().rev();
        let header = header.fold(0usize, |header, &byte| header << 7 | usize::from(byte & 0x7f));
        let (is_packed, size, bits) = (header & 1 == 1, header >> 1, bits as usize);
        let length = count.min(if is_packed { 8 * size } else { size });
        if is_packed {
            let packed = bytes.split_off(..size * bits)?;
            for bit in (0..length).map(|index| index * bits) {
                visit((word(&packed[bit / 8..]) >> (bit % 8)) as u32 & mask, 1)?;
            }
        } else {
            let value = word(bytes.split_off(..bits.div_ceil(8))?) as u32;
            (length > 0 && value <= mask).then(|| visit(value, length))??;
        }
        count -= length;
    }
    Some(())
}
