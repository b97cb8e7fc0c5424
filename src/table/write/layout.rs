//! The schema of an output file, and where each of its columns comes from.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use parquet::arrow::ArrowSchemaConverter;
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor, Type, TypePtr};

use super::{unify, unknown};
use crate::error::{Error, Result};
use crate::table::read::dataset::Dataset;
use crate::table::read::file::Handle;

/// A top-level column of the output that is copied from the input.
pub struct Carried {
    pub node: TypePtr,
    /// For each shape that has the column, its index among that shape's columns.
    pub sources: HashMap<usize, usize>,
    /// The shape whose type it has unchanged, if any.
    pub unchanged_from: Option<usize>,
}

pub struct Layout {
    pub schema: SchemaDescPtr,
    pub carried: Vec<Carried>,
    /// Whether `--keep` left some input column out.
    pub is_partial: bool,
    /// Partition keys, as columns after the carried ones.
    pub keys: Vec<Field>,
    /// The label and score columns, which come last.
    pub added: Vec<Field>,
    /// See [`unknown::restore`].
    pub unknown_elements: Vec<(usize, Vec<u8>)>,
}

/// What goes into an output file.
pub struct Request<'a> {
    pub dataset: &'a Dataset,
    pub shapes: &'a [usize],
    pub keep: &'a dyn Fn(&str) -> bool,
    /// Partition keys become columns in a single file. A folder keeps them in its paths.
    pub with_keys: bool,
    pub added: &'a [Field],
}

impl Layout {
    pub fn new(request: &Request) -> Result<Self> {
        let dataset = request.dataset;
        let carried = merge_columns(request)?;
        let is_new = |key: &&Field| !carried.iter().any(|column| column.node.name() == key.name());
        let keys = dataset
            .keys
            .0
            .iter()
            .filter(|key| request.with_keys && (request.keep)(key.name()))
            .filter(is_new);
        let keys: Vec<Field> = keys.cloned().collect();

        let (mut nodes, mut unknown_elements, mut position) = (Vec::new(), Vec::new(), 1);
        for column in &carried {
            for offset in unknown::positions(&column.node) {
                let shape = column.unchanged_from.ok_or_else(|| conflict(dataset, column, None))?;
                let (part, root) = (
                    &dataset.parts[dataset.shapes[shape].first_part],
                    dataset.shapes[shape].parquet.root_schema(),
                );
                let before = root.get_fields()[..column.sources[&shape]]
                    .iter()
                    .map(|node| unknown::flatten(node).len());
                let bytes = unknown::element(
                    &Handle::reopen(&part.path, &part.stamp)?,
                    1 + before.sum::<usize>() + offset,
                )?;
                unknown_elements.push((position + offset, bytes));
            }
            position += unknown::flatten(&column.node).len();
            nodes
                .push(unknown::strip(&column.node).ok_or_else(|| conflict(dataset, column, None))?);
        }
        let build = || {
            let extra = ArrowSchemaConverter::new()
                .convert(&Schema::new([&keys[..], request.added].concat()))?;
            nodes.extend_from_slice(extra.root_schema().get_fields());
            Type::group_type_builder(dataset.shapes[request.shapes[0]].parquet.name())
                .with_fields(nodes)
                .build()
        };
        let root = build()
            .map_err(|error| Error::Failed(format!("cannot build the output's schema: {error}")))?;
        let schema = Arc::new(SchemaDescriptor::new(Arc::new(root)));
        let is_partial = carried.len()
            < dataset.shapes[request.shapes[0]].parquet.root_schema().get_fields().len();
        Ok(Self {
            schema,
            carried,
            is_partial,
            keys,
            added: request.added.to_vec(),
            unknown_elements,
        })
    }
}

/// Every kept column of every shape, matched by name, in order of first appearance.
fn merge_columns(request: &Request) -> Result<Vec<Carried>> {
    let dataset = request.dataset;
    let mut carried: Vec<Carried> = Vec::new();
    let mut by_name = HashMap::new();
    for &shape in request.shapes {
        // A name may occur twice in a file, so its occurrence is part of the key.
        let mut occurrences = HashMap::new();
        let nodes = dataset.shapes[shape].parquet.root_schema().get_fields().iter().enumerate();
        for (index, node) in nodes.filter(|(_, node)| (request.keep)(node.name())) {
            let occurrence =
                *occurrences.entry(node.name()).and_modify(|count| *count += 1).or_insert(0);
            let slot = *by_name.entry((node.name(), occurrence)).or_insert_with(|| {
                carried.push(Carried {
                    node: Arc::clone(node),
                    sources: HashMap::new(),
                    unchanged_from: Some(shape),
                });
                carried.len() - 1
            });
            let column = &mut carried[slot];
            let merged = unify::unify(&column.node, node)
                .ok_or_else(|| conflict(dataset, column, Some(shape)))?;
            if merged != column.node {
                column.unchanged_from = (merged == *node).then_some(shape);
            }
            column.node = merged;
            column.sources.insert(shape, index);
        }
    }
    for column in carried.iter_mut().filter(|column| column.sources.len() < request.shapes.len()) {
        let nullable =
            unify::optional(&column.node).ok_or_else(|| conflict(dataset, column, None))?;
        column.unchanged_from = column.unchanged_from.filter(|_| nullable == column.node);
        column.node = nullable;
    }
    Ok(carried)
}

fn conflict(dataset: &Dataset, column: &Carried, other: Option<usize>) -> Error {
    let describe = |shape: usize| {
        let shape = &dataset.shapes[shape];
        let data_type = shape
            .arrow
            .field_with_name(column.node.name())
            .map_or(&DataType::Null, Field::data_type);
        format!("{data_type} in {}", dataset.parts[shape.first_part].path.display())
    };
    let shapes = column.sources.keys().min().copied().into_iter().chain(other);
    Error::InvalidData(format!(
        "column '{}' differs between parts ({}), so one file cannot hold it unchanged; write to \
         a folder, or leave it out with --keep",
        column.node.name(),
        shapes.map(describe).collect::<Vec<_>>().join(", ")
    ))
}
