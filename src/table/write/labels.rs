//! Encodes the new columns of one row group, ready to be spliced into the output.
//!
//! Clusters are named by size, which is known only after the last row. So a cluster column is
//! written as dictionary indices, which never change, and the few bytes of its dictionary are
//! corrected at the end. That is why its pages are made by hand, uncompressed and with no minimum
//! or maximum. It also keeps memory flat: the crate's writer holds back a whole dictionary column.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::{ColumnCloseResult, ColumnWriterImpl};
use parquet::data_type::{DataType, DoubleType, Int64Type};
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, SerializedRowGroupWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use tempfile::{SpooledData, SpooledTempFile};

use super::sink::{Sink, failed_write};
use crate::model::{Fitted, OUTLIER, Pass, UNUSABLE, Verdicts};
use crate::table::reader::Reader;

type Spool = TrackedWrite<SpooledTempFile>;

/// An encoded column chunk, in memory or in a scratch file.
pub struct Chunk {
    data: SpooledData,
    close: ColumnCloseResult,
}

impl Chunk {
    pub fn append_to(self, group: &mut SerializedRowGroupWriter<Sink>) -> Result<()> {
        match self.data {
            SpooledData::InMemory(data) => {
                group.append_column(&Bytes::from(data.into_inner()), self.close)
            }
            SpooledData::OnDisk(file) => group.append_column(&file, self.close),
        }
    }
}

/// Labels a row group. `columns` describes the label column, then any score columns.
pub fn encode(
    reader: &Reader,
    pass: &Pass,
    columns: &[ColumnDescPtr],
) -> crate::Result<Vec<Chunk>> {
    let scratch = &pass.run.scratch;
    let failed = |error| failed_write(error, scratch.folder());
    let in_memory = scratch.for_streaming() as usize / (32 * rayon::current_num_threads());
    let spool = |_| TrackedWrite::new(tempfile::spooled_tempfile_in(in_memory, scratch.folder()));
    let mut spools: Vec<Spool> = columns.iter().map(spool).collect();
    let mut encoder = Encoder::new(&mut spools, columns, pass.model).map_err(failed)?;
    reader.read(&mut |first, block| encoder.write(&pass.label(first, block)?).map_err(failed))?;
    let closes = encoder.close().map_err(failed)?;
    let chunk =
        |(spool, close): (Spool, _)| Ok(Chunk { data: spool.into_inner()?.into_inner(), close });
    spools.into_iter().zip(closes).map(chunk).collect::<Result<_>>().map_err(failed)
}

struct Encoder<'a> {
    model: &'a Fitted,
    clusters: ClusterColumn<'a>,
    scores: Option<(
        ClusterColumn<'a>,
        ColumnWriterImpl<'a, Int64Type>,
        ColumnWriterImpl<'a, DoubleType>,
    )>,
}

impl<'a> Encoder<'a> {
    fn new(spools: &'a mut [Spool], columns: &[ColumnDescPtr], model: &'a Fitted) -> Result<Self> {
        let names = &model.header.names;
        let (clusters, scores) = spools.split_at_mut(1);
        let scores = match scores {
            [nearest, degrees, scores] => Some((
                ClusterColumn::new(nearest, &columns[1], names)?,
                plain_column(degrees, &columns[2]),
                plain_column(scores, &columns[3]),
            )),
            _ => None,
        };
        Ok(Self {
            model,
            clusters: ClusterColumn::new(&mut clusters[0], &columns[0], names)?,
            scores,
        })
    }

    fn write(&mut self, verdicts: &Verdicts) -> Result<()> {
        self.clusters.write(&verdicts.clusters)?;
        if let Some((nearest, degrees, scores)) = &mut self.scores {
            nearest.write(&verdicts.nearest)?;
            let levels: Vec<i16> =
                verdicts.degrees.iter().map(|&degree| i16::from(degree > 0)).collect();
            let present: Vec<i64> =
                verdicts.degrees.iter().copied().filter(|&degree| degree > 0).collect();
            degrees.write_batch(&present, Some(&levels), None)?;
            let present: Vec<f64> =
                present.into_iter().map(|degree| self.model.outlier_score(degree)).collect();
            scores.write_batch(&present, Some(&levels), None)?;
        }
        Ok(())
    }

    fn close(self) -> Result<Vec<ColumnCloseResult>> {
        let mut closes = vec![self.clusters.close()?];
        if let Some((nearest, degrees, scores)) = self.scores {
            closes.extend([nearest.close()?, degrees.close()?, scores.close()?]);
        }
        Ok(closes)
    }
}

/// Settings under which the crate's writer holds no more than a page.
pub fn streaming_properties() -> parquet::file::properties::WriterPropertiesBuilder {
    WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true)
}

fn plain_column<'a, T: DataType>(
    spool: &'a mut Spool,
    column: &ColumnDescPtr,
) -> ColumnWriterImpl<'a, T> {
    let properties = Arc::new(streaming_properties().build());
    ColumnWriterImpl::new(
        Arc::clone(column),
        properties,
        Box::new(SerializedPageWriter::new(spool)),
    )
}

/// A nullable int32 column whose dictionary is -1 and then the name of each cluster.
struct ClusterColumn<'a> {
    pages: SerializedPageWriter<'a, SpooledTempFile>,
    column: ColumnDescPtr,
    /// Bits in a dictionary index.
    width: u8,
    dictionary_bytes: u64,
    bytes: u64,
    rows: u64,
    nulls: u64,
}

impl<'a> ClusterColumn<'a> {
    fn new(spool: &'a mut Spool, column: &ColumnDescPtr, names: &[i32]) -> Result<Self> {
        let buf: Bytes =
            [OUTLIER].iter().chain(names).flat_map(|name| name.to_le_bytes()).collect();
        let (size, num_values) = (buf.len(), names.len() as u32 + 1);
        let page =
            Page::DictionaryPage { buf, num_values, encoding: Encoding::PLAIN, is_sorted: false };
        let mut pages = SerializedPageWriter::new(spool);
        let bytes = pages.write_page(CompressedPage::new(page, size))?.bytes_written;
        let width = names.len().ilog2() as u8 + 1;
        Ok(Self {
            pages,
            column: Arc::clone(column),
            width,
            dictionary_bytes: bytes,
            bytes,
            rows: 0,
            nulls: 0,
        })
    }

    /// Writes one data page.
    fn write(&mut self, clusters: &[i32]) -> Result<()> {
        let usable = clusters.iter().filter(|&&cluster| cluster != UNUSABLE);
        let indices: Vec<u16> = usable.map(|cluster| (cluster - OUTLIER) as u16).collect();
        let mut levels = Vec::new();
        if indices.len() == clusters.len() {
            repeated_run(1, clusters.len(), &mut levels);
        } else {
            let present: Vec<u16> =
                clusters.iter().map(|&cluster| u16::from(cluster != UNUSABLE)).collect();
            packed_runs(&present, 1, &mut levels);
        }
        let mut body = (levels.len() as u32).to_le_bytes().to_vec();
        body.extend(levels);
        body.push(self.width);
        packed_runs(&indices, self.width, &mut body);

        let size = body.len();
        let page = Page::DataPage {
            buf: body.into(),
            num_values: clusters.len() as u32,
            encoding: Encoding::RLE_DICTIONARY,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        self.bytes += self.pages.write_page(CompressedPage::new(page, size))?.bytes_written;
        self.rows += clusters.len() as u64;
        self.nulls += (clusters.len() - indices.len()) as u64;
        Ok(())
    }

    fn close(self) -> Result<ColumnCloseResult> {
        let metadata = ColumnChunkMetaData::builder(self.column)
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
            .set_num_values(self.rows as i64)
            .set_total_compressed_size(self.bytes as i64)
            .set_total_uncompressed_size(self.bytes as i64)
            .set_dictionary_page_offset(Some(0))
            .set_data_page_offset(self.dictionary_bytes as i64)
            .set_statistics(Statistics::int32(None, None, None, Some(self.nulls), false))
            .build()?;
        Ok(super::carry::spliced(metadata, self.rows))
    }
}

/// Where the cluster names stand in the file: they end the dictionary page.
pub fn names_offset(chunk: &ColumnChunkMetaData, k: usize) -> u64 {
    chunk.data_page_offset() as u64 - (k * size_of::<i32>()) as u64
}

/// One run of Parquet's RLE hybrid encoding, for a value of up to eight bits.
fn repeated_run(value: u8, count: usize, output: &mut Vec<u8>) {
    let mut header = count << 1;
    while header >= 0x80 {
        output.push(header as u8 | 0x80);
        header >>= 7;
    }
    output.extend([header as u8, value]);
}

/// Bit-packed runs of the same encoding. A one-byte header counts up to 63 groups of eight.
fn packed_runs(values: &[u16], width: u8, output: &mut Vec<u8>) {
    for run in values.chunks(63 * 8) {
        output.push((run.len().div_ceil(8) as u8) << 1 | 1);
        for group in run.chunks(8) {
            let bits =
                group.iter().rev().fold(0u128, |bits, &value| bits << width | u128::from(value));
            output.extend_from_slice(&bits.to_le_bytes()[..width.into()]);
        }
    }
}
