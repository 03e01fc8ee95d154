//! What the user says about an input, where the input does not say it itself.

use encoding_rs::Encoding;
use rustc_hash::FxHashSet;
use std::cell::Cell;
use std::sync::Arc;

use super::Format;
use super::report::excerpt;
use crate::code::Text;
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::Value;

#[derive(Clone, Default)]
pub struct ReadOptions {
    /// Without one, the input's name decides, or else its content.
    pub format: Option<Format>,
    pub separator: Option<u8>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// How many lines to leave out at the top.
    pub skip: Option<usize>,
    /// `.` or `,`.
    pub decimal: Option<u8>,
    /// Cells that are `none` in any column.
    pub missing: Vec<String>,
    /// The columns that stay as they are written.
    pub text: TextColumns,
    pub dates: Option<DateOrder>,
    pub encoding: Option<&'static Encoding>,
    pub names: Names,
    /// For tests: about how long the pieces are in which a table is read.
    pub piece_bytes: Option<usize>,
}

/// The names that `--text` gives, and whether some input has had each.
#[derive(Clone, Default)]
pub struct TextColumns(Vec<(String, Cell<bool>)>);

impl TextColumns {
    pub fn new(names: Vec<String>) -> TextColumns {
        TextColumns(names.into_iter().map(|name| (name, Cell::new(false))).collect())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether `column` is one of them. If so, it counts as found.
    pub(super) fn claims(&self, column: &str) -> bool {
        self.0.iter().filter(|(name, _)| name == column).inspect(|(_, is_found)| is_found.set(true)).count() > 0
    }

    /// Refuses a name that none of `inputs` had, since the column that was meant is then read as numbers.
    pub fn check_found(&self, inputs: &[Value]) -> Result<(), Fault> {
        let has_data = inputs.iter().any(|input| input.as_array().is_none_or(|rows| !rows.is_empty()));
        let Some((name, _)) = self.0.iter().find(|(_, is_found)| has_data && !is_found.get()) else { return Ok(()) };
        let message = format!("there is no column {} to keep as text", excerpt(name));
        Err(Diagnostic::error(ErrorKind::Input, message).help("name one column at a time, as the header spells it"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

impl DateOrder {
    pub const ALL: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
}

/// The names by which a program may read a column. A doubt about any other column stops nothing.
#[derive(Clone, Default)]
pub enum Names {
    #[default]
    Any,
    Only(Arc<FxHashSet<Text>>),
}

impl Names {
    pub fn contains(&self, name: &str) -> bool {
        match self {
            Names::Any => true,
            Names::Only(names) => names.contains(name),
        }
    }

    pub fn with(mut self, more: &[String]) -> Names {
        if let (Names::Only(names), [_, ..]) = (&mut self, more) {
            Arc::make_mut(names).extend(more.iter().map(|name| Text::from(name.as_str())));
        }
        self
    }
}

/// Each of these reads the value of an option, or says what it should have been.
impl ReadOptions {
    pub fn parse_separator(text: &str) -> Result<u8, &'static str> {
        match text.as_bytes() {
            b"tab" | b"\\t" => Ok(b'\t'),
            &[sign] if sign == b'\t' || sign == b' ' || sign.is_ascii_punctuation() && sign != b'"' => Ok(sign),
            _ => Err("one ASCII sign, a space or `tab`"),
        }
    }

    pub fn parse_decimal(text: &str) -> Result<u8, &'static str> {
        if let &[sign @ (b'.' | b',')] = text.as_bytes() { Ok(sign) } else { Err("`.` or `,`") }
    }

    pub fn parse_dates(text: &str) -> Result<DateOrder, &'static str> {
        match &*text.to_ascii_lowercase() {
            "dmy" => Ok(DateOrder::Dmy),
            "mdy" => Ok(DateOrder::Mdy),
            "ymd" => Ok(DateOrder::Ymd),
            _ => Err("`dmy`, `mdy` or `ymd`"),
        }
    }

    pub fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
        Encoding::for_label_no_replacement(label.as_bytes()).ok_or("a label such as `windows-1252` or `shift_jis`")
    }
}
