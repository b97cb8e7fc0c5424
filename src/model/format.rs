//! The model file. docs/model-format.md gives the layout.

use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;

use bytemuck::Pod;

use super::fitted::{Fitted, Header};
use super::vicinity::MAX_TILES;
use super::voters::Voters;
use super::votes::Votes;
use crate::config::limits;
use crate::error::{Error, Result, human_bytes};
use crate::graph::{Points, Tiles};
use crate::prepare::FARTHEST;
use crate::runtime::Scratch;
use crate::store::Found;

const MAGIC: &[u8; 8] = b"ROBSCMDL";
const VERSION: u32 = 2;
/// The magic, the version, the header's length and the squared radius.
const PREFIX: u64 = 8 + 4 + 4 + 4;
const CHECKSUM: u64 = 4;

const _: () = assert!(cfg!(target_endian = "little"), "arrays are stored as they lie in memory");

/// Bytes for each vertex: its point, reach, votes and cluster.
fn vertex_bytes(dims: usize, k: usize, is_sparse: bool) -> u64 {
    4 * (dims + 1 + Votes::stored(k, is_sparse) + 1) as u64
}

impl Fitted {
    /// Fails if a model of this shape is too large to save.
    pub fn check_size(vertices: u64, dims: usize, k: usize) -> Result<()> {
        let bytes = vertices.saturating_mul(vertex_bytes(dims, k, Votes::are_sparse(k)));
        if bytes > limits::MODEL_BYTES {
            return Err(Error::TooLarge(format!(
                "the model would take {}, and the limit is {}; use --graph sampled, or fewer \
                 --landmarks",
                human_bytes(bytes),
                human_bytes(limits::MODEL_BYTES)
            )));
        }
        Ok(())
    }

    pub fn write(&self, sink: &mut dyn Write) -> io::Result<()> {
        let Voters { tiles, limit, votes, clusters, .. } = &self.voters;
        let header = serde_json::to_vec(&self.header)?;
        let mut checksum = crc32fast::Hasher::new();
        let mut put = |bytes: &[u8]| {
            checksum.update(bytes);
            sink.write_all(bytes)
        };
        put(MAGIC)?;
        put(&VERSION.to_le_bytes())?;
        put(&(header.len() as u32).to_le_bytes())?;
        put(&limit.to_le_bytes())?;
        put(&header)?;
        for vertex in 0..tiles.len() {
            put(bytemuck::cast_slice(&tiles.rows([vertex])))?;
        }
        for vertex in 0..tiles.len() {
            put(&tiles.reach(vertex).to_le_bytes())?;
        }
        votes.rows().try_for_each(|votes| put(bytemuck::cast_slice(votes)))?;
        put(bytemuck::cast_slice(clusters))?;
        sink.write_all(&checksum.finalize().to_le_bytes())
    }

    pub fn open(path: &Path, scratch: &Scratch) -> Result<Self> {
        let Some(found) = Found::at(path)? else {
            return Err(Fault::Invalid("it is not a file".to_owned()).about(path.display()));
        };
        let blob = found.open()?;
        parse(&mut BufReader::new(blob.reader(0)), blob.size, scratch)
            .map_err(|fault| blob.stamp.verify(path).err().unwrap_or(fault.about(path.display())))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let parsed = parse(&mut io::Cursor::new(bytes), bytes.len() as u64, &Scratch::unbounded());
        parsed.map_err(|fault| fault.about("these bytes"))
    }
}

enum Fault {
    Invalid(String),
    Other(Error),
}

impl Fault {
    fn about(self, name: impl std::fmt::Display) -> Error {
        match self {
            Self::Invalid(reason) => {
                Error::InvalidModel(format!("cannot use {name} as a model: {reason}"))
            }
            Self::Other(error) => error,
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

fn damaged(how: impl std::fmt::Display) -> Fault {
    Fault::Invalid(format!("it is damaged ({how}); restore it from a copy or fit again"))
}

fn fill<T: Pod>(file: &mut impl Read, values: &mut [T]) -> io::Result<()> {
    file.read_exact(bytemuck::cast_slice_mut(values))
}

fn next<T: Pod>(file: &mut impl Read) -> io::Result<T> {
    let mut value = [T::zeroed()];
    fill(file, &mut value).map(|()| value[0])
}

/// Checks the magic, version, size and checksum, and leaves `file` after the version.
fn verify(file: &mut (impl Read + Seek), size: u64) -> std::result::Result<(), Fault> {
    if size < PREFIX + CHECKSUM || next::<[u8; 8]>(file)? != *MAGIC {
        return Err(Fault::Invalid("it is not a robsc model; `robsc fit` writes one".to_owned()));
    }
    let version: u32 = next(file)?;
    if !(1..=VERSION).contains(&version) {
        return Err(Fault::Invalid(format!(
            "its format version is {version}, and this release reads versions 1 to {VERSION}; upgrade robsc"
        )));
    }
    if size > limits::MODEL_BYTES + limits::MODEL_BYTES / 10 {
        let (size, limit) = (human_bytes(size), human_bytes(limits::MODEL_BYTES));
        return Err(damaged(format_args!("it takes {size}, and the limit is {limit}")));
    }
    file.rewind()?;
    let (mut checksum, mut block, mut left) =
        (crc32fast::Hasher::new(), [0; 1 << 14], size - CHECKSUM);
    while left > 0 {
        let block = &mut block[..left.min(1 << 14) as usize];
        file.read_exact(block)?;
        checksum.update(block);
        left -= block.len() as u64;
    }
    if next::<u32>(file)? != checksum.finalize() {
        return Err(damaged("the checksum does not match"));
    }
    file.seek(io::SeekFrom::Start(MAGIC.len() as u64 + 4))?;
    Ok(())
}

fn parse(
    file: &mut (impl Read + Seek),
    size: u64,
    scratch: &Scratch,
) -> std::result::Result<Fitted, Fault> {
    verify(file, size)?;
    let (header_bytes, limit) = (u64::from(next::<u32>(file)?), next::<f32>(file)?);
    let body = (size - PREFIX - CHECKSUM).checked_sub(header_bytes);
    let body = body.ok_or_else(|| damaged("the header is longer than the file"))?;
    let header: Header = serde_json::from_reader(file.take(header_bytes)).map_err(damaged)?;
    if !(is_consistent(&header) && limit > 0.0 && limit.is_finite()) {
        return Err(damaged("the header contradicts itself"));
    }
    let (dims, k) = (header.preparation.dims(), header.fit.k - header.islands.len());
    if header.fit.vertices == 0
        || header.fit.vertices.checked_mul(vertex_bytes(dims, k, header.sparse_votes)) != Some(body)
    {
        return Err(damaged("its size does not match its header"));
    }

    let vertices = header.fit.vertices as usize;
    let mut points = scratch.zeroed::<f32>(vertices * dims)?;
    fill(file, &mut points)?;
    if !points.iter().all(|value| value.abs() <= FARTHEST) {
        return Err(damaged("a vertex is out of range"));
    }
    let mut tiles = Tiles::of(Points::new(&points, dims), limit, scratch)?;
    fill(file, &mut points[..vertices])?;
    tiles.set_reaches(|vertex, _| points[vertex]);
    drop(points);
    let mut votes = Votes::zeroed(vertices, k, header.sparse_votes, scratch)?;
    votes.rows_mut().try_for_each(|votes| fill(file, votes))?;
    let mut clusters = scratch.zeroed::<i32>(vertices)?;
    fill(file, &mut clusters)?;
    if !clusters.iter().all(|cluster| (-1..k as i32).contains(cluster)) {
        return Err(damaged("a cluster number is out of range"));
    }
    Ok(Fitted::new(header, Voters::new(tiles, limit, votes, clusters, scratch)?, scratch)?)
}

fn is_consistent(header: &Header) -> bool {
    let (dims, k) = (header.features.dims(), header.fit.k);
    let mut names = header.names.clone();
    names.sort_unstable();
    names.dedup();
    let next = header.fit.numbers.as_ref().map_or(k as i32, |numbers| numbers.next);
    (1..=limits::DIMENSIONS).contains(&dims)
        && (1..=limits::CLUSTERS).contains(&k)
        && header.features.0.iter().all(|feature| !feature.path.is_empty() && feature.width() > 0)
        && (names.len(), header.names.len()) == (k, k)
        && next <= limits::CLUSTER_NUMBERS
        && names.iter().all(|name| (0..next).contains(name))
        && header.islands.len() < k
        && header.vertex_weight > 0.0
        && header.score_midpoint > 0.0
        && header.preparation.is_valid(dims)
        && header.scoring.as_ref().is_none_or(|it| it.is_valid(k, header.preparation.wide_dims()))
        && header.cores.is_valid(k - header.islands.len(), header.preparation.dims())
        && header.cores.are_one_each(k - header.islands.len())
        && header.cells.is_valid(k - header.islands.len(), header.preparation.dims())
        && header.extents.len() <= header.cores.centres(header.preparation.dims()).len()
        && header.extents.iter().all(|it| it.vertices.max(it.landmarks) <= MAX_TILES)
        && header.shortcut.is_valid(k - header.islands.len(), header.preparation.dims())
        && header.islands.iter().all(|island| island.is_valid(header.preparation.dims()))
}
