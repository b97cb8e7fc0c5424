//! Connected components.

use sprs::CsStructureViewI;

use crate::error::Result;
use crate::runtime::{Buffer, Work};

/// For each vertex, the size of its component among the vertices that `keep` takes, or 0 if it is
/// not one of them.
pub fn component_sizes(
    graph: CsStructureViewI<u32, u64>,
    keep: impl Fn(usize) -> bool,
    work: &Work,
) -> Result<Buffer<u32>> {
    let mut sizes = work.scratch.zeroed::<u32>(graph.rows())?;
    let mut members = work.scratch.zeroed::<u32>(graph.rows())?;
    let (sizes_of, members) = (&mut sizes[..], &mut members[..]);
    for root in (0..graph.rows()).filter(|&root| keep(root)) {
        if sizes_of[root] > 0 {
            continue;
        }
        // Breadth first, with `members` as the queue. A size of 1 marks a vertex as seen.
        let (mut visited, mut found) = (0, 1);
        (members[0], sizes_of[root]) = (root as u32, 1);
        while visited < found {
            for &next in &graph.indices()[graph.indptr().outer_inds_sz(members[visited] as usize)] {
                if sizes_of[next as usize] == 0 && keep(next as usize) {
                    (members[found], sizes_of[next as usize]) = (next, 1);
                    found += 1;
                }
            }
            visited += 1;
            if visited % 4096 == 0 {
                work.check()?;
            }
        }
        members[..found].iter().for_each(|&member| sizes_of[member as usize] = found as u32);
    }
    Ok(sizes)
}
