//! Moves the reads of an array or a dict ahead of the changes to it.
//!
//! In `a |> set(i, a[j]) |> set(j, a[i])` the last read is of a version that has been changed since. That is slow to
//! read, and keeps a kernel from changing the array in place.

use rustc_hash::{FxHashMap, FxHashSet};

use super::graph::{Graph, Node, NodeId, Region};
use crate::code::Word;

pub fn read_before_changing(graph: &mut Graph) {
    graph.for_each_region(&mut reorder);
}

fn reorder(graph: &mut Graph, region: &mut Region) {
    // For each value that has been changed since the last barrier: the position of its first change.
    let mut changes: FxHashMap<NodeId, usize> = FxHashMap::default();
    let mut positions: FxHashMap<NodeId, usize> = FxHashMap::default();
    let mut changed = FxHashSet::default();
    for (position, &id) in region.nodes.iter().enumerate() {
        let node = &graph[id];
        let is_made_before =
            |operand, change| positions.get(&graph.maker_of(operand)).is_none_or(|&made| made < change);
        // The even places are left for reads that move.
        let mut place = 2 * position + 1;
        if node.is_barrier() {
            changes.clear();
        } else if node.columns().changes_entry {
            changes.entry(node.operands[0]).or_insert(place);
            changed.insert(node.operands[0]);
        } else if let Some(&change) = read_by(node).and_then(|whole| changes.get(&whole))
            && node.operands.iter().all(|&operand| is_made_before(operand, change))
        {
            place = change - 1;
        }
        positions.insert(id, place);
    }
    if changed.is_empty() {
        return;
    }
    region.nodes.sort_by_key(|id| positions[id]);
    // Pin the reads, or the emitter would move each back to where its value is used.
    for &id in &region.nodes {
        graph[id].pinned |= read_by(&graph[id]).is_some_and(|whole| changed.contains(&whole));
    }
}

fn read_by(node: &Node) -> Option<NodeId> {
    (node.columns().reads_entry || node.word() == Some(&Word::Index)).then(|| node.operands[0])
}
