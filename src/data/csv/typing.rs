//! Gives each column one type, and warns where a person might have expected another.
//!
//! A column is stored as numbers or bools until a cell proves it text. The cells before that one are then lost, and
//! the reader goes over the file once more for them.

use super::rows::Cell;
use super::spelling::{Mark, Spelling, ornament};
use crate::data::column::ColumnBuilder;
use crate::data::report::excerpt;
use crate::diagnostic::Fault;
use crate::runtime::Heap;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Kind {
    #[default]
    Unknown,
    Bool,
    Int,
    Float,
    Text,
    /// Text, whose cells must be read again.
    LateText,
}

/// A cell, and the offset of its row.
type Witness<'a> = (usize, &'a str);

#[derive(Default)]
pub struct TypedColumn<'a> {
    pub cells: ColumnBuilder,
    kind: Kind,
    has_rows: bool,
    has_words: bool,
    numbers: usize,
    /// Cells that are neither numbers nor missing.
    others: usize,
    first_other: Option<Witness<'a>>,
    /// How many of the others, from the first on, are numbers with an ornament.
    ornamented: usize,
    points: MarkUse<'a>,
    commas: MarkUse<'a>,
}

/// How a column uses a point or a comma in its numbers.
#[derive(Clone, Copy, Default)]
struct MarkUse<'a> {
    /// Whether some number has it where it can only be a decimal sign.
    is_decimal: bool,
    first_doubt: Option<Witness<'a>>,
}

/// A warning: the offset of its row, the cause, and the cure.
pub type Doubt = (usize, String, &'static str);

impl<'a> TypedColumn<'a> {
    /// Adds the cell of the row at `offset`, or `none` if the row is too short.
    #[inline]
    pub fn push(&mut self, heap: &Heap, cell: Option<Cell<'a>>, separator: u8, offset: usize) -> Result<(), Fault> {
        let trimmed = cell.map_or("", Cell::trimmed);
        let spelling = Spelling::of(trimmed, separator);
        self.count(spelling, (offset, trimmed));
        let has_rows = std::mem::replace(&mut self.has_rows, true);
        let (kind, value) = match (self.kind, spelling) {
            (Kind::LateText, _) => return Ok(()),
            (Kind::Text, _) => return self.push_text(heap, cell),
            (kind, Spelling::Missing) => (kind, None::<bool>.into()),
            (Kind::Unknown | Kind::Int, Spelling::Int(int)) => (Kind::Int, int.into()),
            (Kind::Float, Spelling::Int(int)) => (Kind::Float, (int as f64).into()),
            (Kind::Unknown | Kind::Int | Kind::Float, Spelling::Float(float, _) | Spelling::NotFinite(float)) => {
                self.cells.widen_to_floats();
                (Kind::Float, float.into())
            }
            (Kind::Unknown | Kind::Bool, Spelling::Bool(bool)) => (Kind::Bool, bool.into()),
            _ if has_rows => {
                (self.kind, self.cells) = (Kind::LateText, ColumnBuilder::default());
                return Ok(());
            }
            _ => {
                self.kind = Kind::Text;
                return self.push_text(heap, cell);
            }
        };
        self.kind = kind;
        self.cells.push(heap, value)
    }

    /// Whether the column is text whose cells are not stored. If so, it now waits for all of them.
    pub fn restart_as_text(&mut self) -> bool {
        // Without a number beside them, `Nan` and `Inf` are more likely names.
        let restarts = self.kind == Kind::LateText || self.kind == Kind::Float && self.numbers == 0;
        if restarts {
            (self.kind, self.cells) = (Kind::Text, ColumnBuilder::default());
        }
        restarts
    }

    #[inline]
    pub fn push_text(&mut self, heap: &Heap, cell: Option<Cell>) -> Result<(), Fault> {
        let Some(cell) = cell else {
            self.cells.push_none();
            return Ok(());
        };
        self.cells.push_text(heap, &cell.text())
    }

    /// Whether every cell is empty.
    pub fn is_blank(&self) -> bool {
        self.kind == Kind::Unknown && !self.has_words
    }

    #[inline]
    fn count(&mut self, spelling: Spelling, witness: Witness<'a>) {
        match spelling {
            Spelling::Int(_) | Spelling::Float(_, None) => self.numbers += 1,
            Spelling::Float(_, Some(Mark { is_comma, may_group })) => {
                self.numbers += 1;
                let mark = if is_comma { &mut self.commas } else { &mut self.points };
                mark.is_decimal |= !may_group;
                mark.first_doubt = mark.first_doubt.or(may_group.then_some(witness));
            }
            Spelling::Missing | Spelling::NotFinite(_) => self.has_words |= !witness.1.is_empty(),
            Spelling::Bool(_) | Spelling::Text => {
                self.first_other.get_or_insert(witness);
                self.ornamented += usize::from(self.ornamented == self.others && ornament(witness.1).is_some());
                self.others += 1;
            }
        }
    }

    /// Why this column is text, if it looks like numbers.
    fn doubt_about_text(&self, name: &str) -> Option<Doubt> {
        let (offset, cell) = self.first_other.filter(|_| self.kind == Kind::Text)?;
        let reason = match ornament(cell) {
            Some(ornament) if self.ornamented == self.others => format!("has {ornament}"),
            _ if self.numbers >= 9 * self.others || self.others == 1 && self.numbers > 1 => {
                "is not a number, though most of its cells are".to_owned()
            }
            _ => return None,
        };
        let cause = format!("the column {} is read as text, because {} {reason}", excerpt(name), excerpt(cell));
        Some((offset, cause, "mend such cells in the file, or clean them with `replace` and read them with `float`"))
    }
}

/// What a person should know about how these named columns were typed.
pub fn doubts(columns: &[(String, TypedColumn)], separator: u8) -> Vec<Doubt> {
    let floats = || columns.iter().map(|(_, column)| column).filter(|column| column.kind == Kind::Float);
    let has_decimal_points = floats().any(|column| column.points.is_decimal);
    let has_decimal_commas = floats().any(|column| column.commas.is_decimal);
    // Semicolons come from the countries that write a decimal comma, and `1.234` for a thousand and more.
    let doubts_points = has_decimal_commas || separator == b';' && !has_decimal_points;
    let doubts_commas = has_decimal_points || separator != b';' && !has_decimal_commas;
    let mut doubts = Vec::new();
    for (name, column) in columns {
        doubts.extend(column.doubt_about_text(name));
        for (mark, is_doubted, sign) in
            [(column.points, doubts_points, "point"), (column.commas, doubts_commas, "comma")]
        {
            if let Some((offset, cell)) = mark.first_doubt
                && (column.kind == Kind::Float && is_doubted && !mark.is_decimal)
            {
                let (cell, name) = (excerpt(cell), excerpt(name));
                let cause =
                    format!("{cell} in the column {name} is read with a decimal {sign}, but could be thousands");
                doubts.push((offset, cause, "if it is, save the file without separators between thousands"));
            }
        }
    }
    doubts
}
