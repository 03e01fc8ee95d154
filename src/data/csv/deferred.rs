//! The columns of a large file that the program does not name. They are read only if it looks at one after all, as it
//! does when it prints a row. It then most likely wants the others too, so all are read together.

use super::Reader;
use super::pieces::{ColumnReader, Pieces};
use super::store::Store;
use super::typing::{Convention, Typist};
use crate::data::source::{Source, TextFile};
use crate::data::{Names, Report};
use crate::diagnostic::Fault;
use crate::runtime::{Column, Heap, Kept, Value};
use std::cell::RefCell;

pub struct Unread {
    pub pieces: Pieces,
    pub typists: Vec<Typist>,
    /// What the other columns have shown.
    pub shown: Vec<Convention>,
}

struct Rest {
    file: TextFile,
    unread: RefCell<Option<Unread>>,
    /// The columns that are read, but not yet in the heap.
    stores: RefCell<Vec<Store>>,
}

/// A column for each of the typists.
pub fn columns(heap: &Heap, file: TextFile, unread: Unread) -> impl Iterator<Item = Column> {
    let count = unread.typists.len();
    let rest = heap.keep(Rest { file, unread: RefCell::new(Some(unread)), stores: RefCell::default() });
    (0..count).map(move |index| Column::deferred(heap, heap.plain((rest, index)), make))
}

#[allow(unsafe_code)]
fn make(heap: &Heap, source: Value) -> Column {
    // SAFETY: `columns` made the source of such a pair.
    let (rest, index) = unsafe { *source.plain_mut::<(Kept<Rest>, usize)>() };
    heap.within_the_limit(|| rest.column(heap, index)).unwrap_or_else(|fault| rest.file.file.abort(fault))
}

impl Rest {
    fn column(&self, heap: &Heap, index: usize) -> Result<Column, Fault> {
        if let Some(Unread { pieces, typists, shown }) = self.unread.take() {
            let mut columns: Vec<_> = typists.into_iter().map(ColumnReader::new).collect();
            let (source, report) = (Source::File(&self.file), &mut Report::new(&self.file.name));
            let mut reader = Reader { heap, source, pieces, report, names: &[], named: &Names::Any, shown };
            reader.read(&mut columns).and_then(|()| reader.settle(&mut columns))?;
            self.stores.replace(columns.into_iter().map(|column| column.store).collect());
        }
        std::mem::take(&mut self.stores.borrow_mut()[index]).finish(heap)
    }
}
