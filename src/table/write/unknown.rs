//! Carries logical types that the parquet crate reads as unknown but refuses to write.
//!
//! The file is written without them. Then the input's own bytes for those schema elements are put
//! back into its footer, which keeps whatever parameters they have.

use std::io;

use parquet::basic::LogicalType;
use parquet::schema::types::{Type, TypePtr};

use super::unify::{children, rebuild_as, repetition};
use crate::error::Result;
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

/// The bytes of the schema element at `position` of a file.
pub fn element(handle: &Handle, position: usize) -> Result<Vec<u8>> {
    let (_, footer) = handle.raw_footer(u64::MAX)?;
    let range = thrift::outline(&footer).and_then(|it| it.elements.get(position).cloned());
    Ok(footer[range.ok_or_else(|| handle.damaged("its schema is malformed"))?].to_vec())
}

/// Replaces schema elements in `tail`, the end of a file that we wrote, with all its footer.
/// Positions must ascend.
pub fn restore(tail: &mut Vec<u8>, replacements: &[(usize, Vec<u8>)]) -> io::Result<()> {
    let end = tail.split_off(tail.len() - 8);
    let length = u32::from_le_bytes([end[0], end[1], end[2], end[3]]) as usize;
    let mut footer = tail.split_off(tail.len() - length);
    let elements = thrift::outline(&footer).ok_or(io::ErrorKind::InvalidData)?.elements;
    for (position, bytes) in replacements.iter().rev() {
        footer.splice(elements[*position].clone(), bytes.iter().copied());
    }
    tail.extend([&footer[..], &(footer.len() as u32).to_le_bytes(), MAGIC].concat());
    Ok(())
}
