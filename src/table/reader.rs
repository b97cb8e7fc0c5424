//! Reads the features of row groups within the memory budget.
//!
//! A column costs one page and its dictionary, whatever the size of its row group. Page headers
//! give those sizes before anything is decoded, and they decide how many row groups are read at
//! once. Within a row group, columns are decoded in parallel while the previous block is used.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type as Physical;
use parquet::file::metadata::{FileMetaData, ParquetMetaData, RowGroupMetaData};
use rayon::prelude::*;

use super::dataset::{Dataset, Part};
use super::decode::{self, Column, Decoded};
use super::file::{Handle, dictionary_offset};
use super::partition::Value;
use crate::error::{Error, Result, human_bytes};
use crate::run::Run;
use crate::source::{Feature, Features};

/// Row groups read at once, at most. Each takes a few file handles.
const MAX_LANES: usize = 16;
/// Row groups in a window, at most.
const MAX_WINDOW: usize = 32;
/// A block's own size, times this, covers the next block and the decoder's buffers.
const BLOCK_COPIES: u64 = 4;

/// A part's footer, ready for decoding.
pub struct Footer(ArrowReaderMetadata);

impl Footer {
    pub fn read(part: &Part, run: &Run) -> Result<Self> {
        let handle = Handle::reopen(&part.path, part.stamp)?;
        let footer = handle.footer(run)?;
        handle.decode(|| Self::for_decoding(footer))
    }

    fn for_decoding(footer: ParquetMetaData) -> parquet::errors::Result<Self> {
        let file = footer.file_metadata();
        // Some writers leave the file's row count at 0, and the crate caps each batch at it.
        let rows = footer.row_groups().iter().map(RowGroupMetaData::num_rows).sum();
        let (metadata, orders) =
            (file.key_value_metadata().cloned(), file.column_orders().cloned());
        let writer = file.created_by().map(str::to_owned);
        let file = FileMetaData::new(
            file.version(),
            rows,
            writer,
            metadata,
            file.schema_descr_ptr(),
            orders,
        );
        let mut groups = footer.into_builder().take_row_groups();
        for chunk in groups.iter_mut().flat_map(RowGroupMetaData::columns_mut) {
            let offset = dictionary_offset(chunk);
            if offset != chunk.dictionary_page_offset() {
                *chunk = chunk.clone().into_builder().set_dictionary_page_offset(offset).build()?;
            }
        }
        let footer = ParquetMetaData::new(file, groups);
        // Parquet's own types are the same whichever library wrote the file.
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        let plain = ArrowReaderMetadata::try_new(Arc::new(footer), options)?;
        let mut leaves = plain.parquet_schema().columns().iter();
        if !leaves.any(|leaf| leaf.physical_type() == Physical::INT96) {
            return Ok(Self(plain));
        }
        // In nanoseconds, INT96 dates before 1677 or after 2262 would wrap around.
        let widen = |field: &Arc<Field>| match field.data_type() {
            DataType::Timestamp(TimeUnit::Nanosecond, None)
                if plain.parquet_schema().columns().iter().any(|leaf| {
                    leaf.physical_type() == Physical::INT96
                        && leaf.path().parts() == [field.name().clone()]
                }) =>
            {
                Field::clone(field).with_data_type(DataType::Timestamp(TimeUnit::Microsecond, None))
            }
            _ => Field::clone(field),
        };
        let schema = Schema::new(plain.schema().fields().iter().map(widen).collect::<Vec<_>>());
        let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
        ArrowReaderMetadata::try_new(Arc::clone(plain.metadata()), options).map(Self)
    }

    pub fn parquet(&self) -> &ParquetMetaData {
        self.0.metadata()
    }
}

/// One row group of one part.
#[derive(Clone)]
pub struct Group<'a> {
    pub dataset: &'a Dataset,
    /// Its index in [`Dataset::parts`].
    pub part: usize,
    pub footer: Arc<Footer>,
    pub index: usize,
    /// The position of its first row in the table.
    pub first: u64,
    pub rows: usize,
}

impl Group<'_> {
    pub fn part(&self) -> &Part {
        &self.dataset.parts[self.part]
    }

    pub fn open(&self) -> Result<Handle> {
        Handle::reopen(&self.part().path, self.part().stamp)
    }

    pub fn metadata(&self) -> &RowGroupMetaData {
        self.footer.parquet().row_group(self.index)
    }

    /// The leaf columns that store `feature`.
    fn leaves(&self, feature: &Feature) -> Vec<usize> {
        let chunks = self.metadata().columns().iter().enumerate();
        chunks
            .filter(|(_, chunk)| chunk.column_path().parts().starts_with(&feature.path))
            .map(|(leaf, _)| leaf)
            .collect()
    }

    /// The most memory that the pages of `leaves` take while they are decoded.
    pub fn page_bytes(&self, handle: &Handle, leaves: &[usize], run: &Run) -> Result<u64> {
        let mut total = 0;
        for chunk in leaves.iter().map(|&leaf| self.metadata().column(leaf)) {
            let (mut dictionary, mut page) = (0, 0);
            handle.pages(chunk, |header, _| {
                // The next page is read and inflated before the last one is dropped.
                let bytes = header.compressed_bytes + 2 * header.uncompressed_bytes;
                page = page.max(bytes);
                dictionary += if header.is_dictionary { header.uncompressed_bytes } else { 0 };
                Ok(())
            })?;
            let (bytes, most) =
                (dictionary + page, run.scratch.for_streaming() + run.scratch.unspent());
            if bytes > most {
                return Err(Error::TooLarge(format!(
                    "column {} of {} has pages that take {} to decode; raise --memory to {}, or \
                     write the file with smaller pages or row groups",
                    chunk.column_path(),
                    handle.path.display(),
                    human_bytes(bytes),
                    run.scratch.budget_for(bytes, most)
                )));
            }
            total += bytes;
        }
        Ok(total)
    }

    fn decoder(
        &self,
        handle: &Handle,
        leaves: Vec<usize>,
        skip: usize,
        step: usize,
    ) -> Result<ParquetRecordBatchReader> {
        let mask = ProjectionMask::leaves(self.footer.0.parquet_schema(), leaves);
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
            handle.clone(),
            self.footer.0.clone(),
        );
        let builder =
            builder.with_row_groups(vec![self.index]).with_projection(mask).with_batch_size(step);
        handle.decode(|| if skip > 0 { builder.with_offset(skip).build() } else { builder.build() })
    }

    /// The length of the first vector of `feature` that has one.
    pub fn first_length(&self, feature: &Feature, run: &Run) -> Result<Option<usize>> {
        let (handle, leaves) = (self.open()?, self.leaves(feature));
        self.page_bytes(&handle, &leaves, run)?;
        let mut decoder = self.decoder(&handle, leaves, 0, 64)?;
        while let Some(batch) = handle.decode(|| decoder.next().transpose())? {
            run.check()?;
            if let Some(length) = decode::first_length(&batch, feature)? {
                return Ok(Some(length));
            }
        }
        Ok(None)
    }
}

/// Gathers row groups into windows: enough to keep every thread busy, and little more.
pub fn windows<'a>(
    mut groups: impl Iterator<Item = Result<Group<'a>>>,
    run: &Run,
) -> impl Iterator<Item = Result<Vec<Group<'a>>>> {
    let lanes = rayon::current_num_threads().min(MAX_LANES);
    let (most_rows, most_chunks) =
        (run.scratch.for_streaming() / 256, run.scratch.for_streaming() / 8192);
    std::iter::from_fn(move || {
        let (mut window, mut rows, mut chunks) = (Vec::<Group>::new(), 0, 0);
        while window.len() < MAX_WINDOW
            && (window.len() % lanes != 0 || rows <= most_rows)
            && chunks <= most_chunks
        {
            let group = match groups.next() {
                Some(Ok(group)) => group,
                Some(Err(error)) => return Some(Err(error)),
                None => break,
            };
            rows += group.rows as u64;
            // A window keeps the whole footer of each file that it touches.
            if window.last().is_some_and(|last| last.part != group.part) {
                chunks += (group.part().row_groups * group.metadata().num_columns()) as u64;
            }
            window.push(group);
        }
        (!window.is_empty()).then_some(Ok(window))
    })
}

/// Runs `work` on each row group of a window, as many at once as memory allows.
pub fn process<T: Send>(
    window: &[Group],
    features: &Features,
    run: &Run,
    work: impl Fn(&Reader) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let readers: Vec<Reader> =
        window.par_iter().map(|group| Reader::plan(group, features, run)).collect::<Result<_>>()?;
    let largest = readers.iter().map(|reader| reader.bytes).max().unwrap_or(1);
    let lanes = ((run.scratch.for_streaming() / largest) as usize)
        .clamp(1, rayon::current_num_threads().min(MAX_LANES));
    let next = AtomicUsize::new(0);
    let lane = |_| {
        let claims = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        claims.map_while(|index| Some((index, work(readers.get(index)?)))).collect::<Vec<_>>()
    };
    let mut results: Vec<_> = (0..lanes).into_par_iter().flat_map_iter(lane).collect();
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Consecutive features that one decoder reads.
struct Strand<'a> {
    features: &'a [Feature],
    leaves: Vec<usize>,
}

/// The plan for reading one row group.
pub struct Reader<'a> {
    pub group: &'a Group<'a>,
    strands: Vec<Strand<'a>>,
    /// Rows in a block.
    step: usize,
    /// Whether the pages of all columns fit in memory together. If not, each block opens the
    /// strands one at a time, and skips to its rows.
    fits: bool,
    bytes: u64,
}

impl<'a> Reader<'a> {
    fn plan(group: &'a Group, features: &'a Features, run: &Run) -> Result<Self> {
        let (handle, budget, dims) = (group.open()?, run.scratch.for_streaming(), features.dims());
        let leaves: Vec<Vec<usize>> =
            features.0.iter().map(|feature| group.leaves(feature)).collect();
        let costs: Vec<u64> = leaves
            .iter()
            .map(|leaves| group.page_bytes(&handle, leaves, run))
            .collect::<Result<_>>()?;
        let pages: u64 = costs.iter().sum();
        let fits = pages <= budget * 3 / 4 || costs.len() == 1;
        let (step, strand_bytes) = if fits {
            let threads = rayon::current_num_threads() as u64;
            (decode::block_rows(dims, (budget / 4 / BLOCK_COPIES).min(4 << 20)), pages / threads)
        } else {
            (decode::block_rows(dims, budget / 2), budget / 4)
        };
        let (mut strands, mut start, mut held) = (Vec::new(), 0, 0);
        for (index, cost) in costs.iter().enumerate() {
            held += cost;
            if held >= strand_bytes || index + 1 == costs.len() {
                strands.push(Strand {
                    features: &features.0[start..=index],
                    leaves: leaves[start..=index].concat(),
                });
                (start, held) = (index + 1, 0);
            }
        }
        let bytes = pages + BLOCK_COPIES * (step.min(group.rows) * dims * size_of::<f64>()) as u64;
        Ok(Self { group, strands, step, fits, bytes })
    }

    /// Gives `sink` each block in order, with the position of its first row.
    pub fn read(&self, sink: &mut (dyn FnMut(u64, &Decoded) -> Result<()> + Send)) -> Result<()> {
        let (group, handle) = (self.group, self.group.open()?);
        let open = |strand: &Strand, skip| {
            (!strand.leaves.is_empty())
                .then(|| group.decoder(&handle, strand.leaves.clone(), skip, self.step))
                .transpose()
        };
        let starts = (0..group.rows).step_by(self.step);
        let block = |start: usize, columns: Vec<Vec<Column>>| Decoded {
            columns: columns.into_iter().flatten().collect(),
            rows: self.step.min(group.rows - start),
        };
        if !self.fits {
            for start in starts {
                let columns = self
                    .strands
                    .iter()
                    .map(|strand| self.decode(&handle, strand, &mut open(strand, start)?, start));
                sink(group.first + start as u64, &block(start, columns.collect::<Result<_>>()?))?;
            }
            return Ok(());
        }
        let mut decoders: Vec<_> =
            self.strands.iter().map(|strand| open(strand, 0)).collect::<Result<_>>()?;
        let mut ready: Option<(u64, Decoded)> = None;
        for start in starts {
            let strands = self.strands.par_iter().zip(&mut decoders);
            let (used, columns) = rayon::join(
                || ready.take().map_or(Ok(()), |(first, block)| sink(first, &block)),
                || {
                    strands
                        .map(|(strand, decoder)| self.decode(&handle, strand, decoder, start))
                        .collect::<Result<_>>()
                },
            );
            used?;
            ready = Some((group.first + start as u64, block(start, columns?)));
        }
        for decoder in decoders.iter_mut().flatten() {
            if handle.decode(|| decoder.next().transpose())?.is_some() {
                return Err(handle.damaged("a column has more rows than the footer says"));
            }
        }
        ready.map_or(Ok(()), |(first, block)| sink(first, &block))
    }

    /// The columns of one strand for the block that begins at row `start` of the group.
    fn decode(
        &self,
        handle: &Handle,
        strand: &Strand,
        decoder: &mut Option<ParquetRecordBatchReader>,
        start: usize,
    ) -> Result<Vec<Column>> {
        let (group, rows) = (self.group, self.step.min(self.group.rows - start));
        let batch: Option<RecordBatch> = match decoder {
            Some(decoder) => handle
                .decode(|| decoder.next().transpose())?
                .filter(|batch| batch.num_rows() == rows),
            None => None,
        };
        let locate = |row: usize| group.part().locate(group.first + (start + row) as u64);
        let column =
            |feature| match (group.dataset.partition_feature(group.part(), feature), &batch) {
                (Some(Value::Integer(value)), _) => Ok(Column::constant(value as f64, rows, 1)),
                (Some(_), _) => Ok(Column::constant(f64::NAN, rows, 1)),
                (None, Some(batch)) => Column::decode(batch, feature, &locate),
                (None, None) => {
                    Err(handle.damaged("a column does not have the rows that the footer says"))
                }
            };
        strand.features.iter().map(column).collect()
    }
}
