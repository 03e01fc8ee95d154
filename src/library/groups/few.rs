//! Grouping a few ints or strings, on the stack. Short arrays are common, and allocating would take longer than the work.

use crate::runtime::{Heap, Items, KeyForm, Keys, Tag, compare};

pub const MOST: usize = 64;

/// Each key's group goes by the position of its first appearance: its *leader*.
pub struct Few {
    pub leaders: [u8; MOST],
    /// For each leader, the size of its group.
    pub sizes: [u8; MOST],
    firsts: [u8; MOST],
    groups: usize,
}

impl Few {
    #[inline(always)]
    pub fn of(heap: &Heap, keys: Keys) -> Option<Few> {
        if keys.len() > MOST || keys.form != KeyForm::Elements || keys.array.as_rows().is_some() {
            return None;
        }
        match keys.array.items(heap) {
            Items::Ints(ints) => {
                Some(Few::new(ints, |int| (int as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56, |a, b| a == b))
            }
            Items::Values(values) if values.iter().all(|value| value.tag() == Tag::Str) => Some(Few::new(
                values,
                |value| value.as_str().map_or(0, |text| compare::mix(text.hash_code().into())),
                |a, b| a.as_str() == b.as_str(),
            )),
            _ => None,
        }
    }

    /// The table is mostly empty, so collisions are rare, and no other branch depends on a key.
    #[inline(always)]
    fn new<T: Copy>(keys: &[T], hash: impl Fn(T) -> u64, are_equal: impl Fn(T, T) -> bool) -> Few {
        let mut few = Few { leaders: [0; MOST], sizes: [0; MOST], firsts: [0; MOST], groups: 0 };
        let mut table = [u8::MAX; 256];
        for (&key, position) in keys.iter().zip(0_u8..) {
            let mut slot = hash(key) as u8;
            let leader = loop {
                // An empty slot makes the key its own leader.
                let leader = table[usize::from(slot)].min(position);
                if are_equal(keys[usize::from(leader)], key) {
                    break leader;
                }
                slot = slot.wrapping_add(1);
            };
            table[usize::from(slot)] = leader;
            few.leaders[usize::from(position) % MOST] = leader;
            few.sizes[usize::from(leader) % MOST] += 1;
            few.firsts[few.groups % MOST] = position;
            few.groups += usize::from(leader == position);
        }
        few
    }

    /// The leaders, in order.
    #[inline(always)]
    pub fn firsts(&self) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.firsts[..self.groups].iter().map(|&first| usize::from(first) % MOST)
    }
}
