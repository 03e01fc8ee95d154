//! Spare memory that all heaps of a process draw on: the results that the embedding program has dropped, and the long
//! buffers of instances that wait for their next call.
//!
//! So a call that is repeated writes to pages that are there already, and yet idle instances hold little between them.

use std::sync::Mutex;

use super::recycler::Allocation;

const MOST_BYTES: usize = 256 << 20;
const MOST_SPARES: usize = 16;

/// Oldest first. Nothing waits for the lock, since a child of `fork` may have inherited it locked.
static STOCK: Mutex<Vec<Allocation>> = Mutex::new(Vec::new());

pub fn put(spare: Allocation) {
    let Some(mut stock) = STOCK.try_lock().ok().filter(|_| spare.size() <= MOST_BYTES) else { return spare.free() };
    stock.push(spare);
    while stock.len() > MOST_SPARES || stock.iter().map(Allocation::size).sum::<usize>() > MOST_BYTES {
        stock.remove(0).free();
    }
}

/// The latest spare that fits.
pub fn take(fits: impl Fn(&Allocation) -> bool) -> Option<Allocation> {
    let mut stock = STOCK.try_lock().ok()?;
    let index = stock.iter().rposition(fits)?;
    Some(stock.remove(index))
}
