//! Carries logical types that the parquet crate reads as unknown but refuses to write.
//!
//! The file is written without them. Then the input's own bytes for those schema elements are put
//! back into its footer, which keeps whatever parameters they have.

use std::fs::OpenOptions;
use std::os::unix::fs::FileExt;
use std::path::Path;

use parquet::basic::LogicalType;
use parquet::schema::types::{Type, TypePtr};

use super::unify::{children, rebuild_as, repetition};
use crate::error::{Error, Result};
use crate::table::read::file::{Handle, MAGIC};
use crate::table::read::thrift;

fn is_unknown(node: &Type) -> bool {
    matches!(node.get_basic_info().logical_type_ref(), Some(LogicalType::_Unknown { .. }))
}

/// `node` and all below it, in the order that a footer lists them.
pub fn flatten(node: &Type) -> Vec<&Type> {
    std::iter::once(node).chain(children(node).iter().flat_map(|child| flatten(child))).collect()
}

/// The positions, in [`flatten`] order, of the nodes that have an unknown type.
pub fn positions(node: &Type) -> Vec<usize> {
    flatten(node)
        .into_iter()
        .enumerate()
        .filter(|(_, node)| is_unknown(node))
        .map(|(index, _)| index)
        .collect()
}

/// `node` without its unknown logical types.
pub fn strip(node: &TypePtr) -> Option<TypePtr> {
    if positions(node).is_empty() {
        return Some(node.clone());
    }
    let logical = node.get_basic_info().logical_type_ref().filter(|_| !is_unknown(node)).cloned();
    rebuild_as(
        node,
        repetition(node),
        logical,
        children(node).iter().map(strip).collect::<Option<_>>()?,
    )
}

/// A footer's offset and bytes, and the bytes of each of its schema elements.
fn elements(handle: &Handle) -> Result<(u64, bytes::Bytes, Vec<std::ops::Range<usize>>)> {
    let (start, footer) = handle.raw_footer(u64::MAX)?;
    let outline =
        thrift::outline(&footer).ok_or_else(|| handle.damaged("its footer is malformed"))?;
    Ok((start, footer, outline.elements))
}

/// The bytes of the schema element at `position` of a file.
pub fn element(handle: &Handle, position: usize) -> Result<Vec<u8>> {
    let (_, footer, elements) = elements(handle)?;
    let range = elements.get(position).ok_or_else(|| handle.damaged("its schema is malformed"))?;
    Ok(footer[range.clone()].to_vec())
}

/// Replaces schema elements of the finished file at `path`. Positions must ascend.
pub fn restore(path: &Path, replacements: &[(usize, Vec<u8>)]) -> Result<()> {
    if replacements.is_empty() {
        return Ok(());
    }
    let (start, footer, elements) = elements(&Handle::open(path)?)?;
    let mut footer = footer.to_vec();
    for (position, bytes) in replacements.iter().rev() {
        footer.splice(elements[*position].clone(), bytes.iter().copied());
    }
    footer.extend((footer.len() as u32).to_le_bytes());
    footer.extend(MAGIC);
    let rewrite = || {
        let file = OpenOptions::new().write(true).open(path)?;
        file.set_len(start)?;
        file.write_all_at(&footer, start)
    };
    rewrite().map_err(Error::io("write", path))
}
