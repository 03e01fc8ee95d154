//! The options of a run, as clap declares them, and what they mean.
//!
//! A group of options has no doc comment, since that would replace the summary of each command that uses it.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::name_of;
use crate::api::{Compiler, Level};
use crate::data::{DateOrder, Format, Names, Output, ReadOptions, TextColumns};
use crate::diagnostic::Fault;
use crate::vm::{Dump, MachineOptions};

// What a program is run on, and how.
#[derive(Args)]
pub struct Job {
    /// Data files that the result is applied to; - is standard input
    #[arg(value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
    /// What args() gives
    #[arg(last = true, value_name = "ARG")]
    pub arguments: Vec<String>,
    /// The format of the result [default: text]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    pub to: Option<OutputFormat>,
    /// In CSV output, leave alone the strings that a spreadsheet would run as formulas
    #[arg(long)]
    pub raw: bool,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub compiling: Compiling,
    #[command(flatten)]
    pub running: Running,
    /// After the run, tell on standard error where the time went, and what kept hot code off a faster path
    #[arg(long, help_heading = "Running")]
    pub profile: bool,
    /// List the code on standard error as it is made; may be repeated
    #[arg(long, value_name = "STAGE", value_delimiter = ',', ignore_case = true, help_heading = "Running")]
    pub dump: Vec<Dump>,
}

#[derive(Args)]
#[command(next_help_heading = "Reading inputs")]
pub struct Reading {
    /// The format of the inputs [default: by extension, else by content]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    pub from: Option<InputFormat>,
    /// The sign between a table's cells, or `tab`
    #[arg(long, value_name = "SIGN", value_parser = ReadOptions::parse_separator)]
    pub sep: Option<u8>,
    /// The first row names the columns
    #[arg(long, conflicts_with = "no_header")]
    pub header: bool,
    /// The first row is data, and the columns are c1, c2 and so on
    #[arg(long)]
    pub no_header: bool,
    /// Leave out this many lines at the top
    #[arg(long, value_name = "N")]
    pub skip: Option<usize>,
    /// The decimal sign: . or ,
    #[arg(long, value_name = "SIGN", value_parser = ReadOptions::parse_decimal)]
    pub decimal: Option<u8>,
    /// Read a cell with this text as none; may be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub missing: Vec<String>,
    /// Keep this column as it is written; may be repeated
    #[arg(long, value_name = "COLUMN")]
    pub text: Vec<String>,
    /// The order of day, month and year: dmy, mdy or ymd
    #[arg(long, value_name = "ORDER", value_parser = ReadOptions::parse_dates)]
    pub dates: Option<DateOrder>,
    /// Such as windows-1252 or shift_jis [default: UTF-8, or what a byte-order mark says]
    #[arg(long, value_name = "LABEL", value_parser = ReadOptions::parse_encoding)]
    pub encoding: Option<&'static encoding_rs::Encoding>,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Compiling")]
pub struct Compiling {
    /// 0: plain lowering; 1: the optimizer; 2, the default: also vector kernels, native code and threads
    #[arg(short = 'O', value_name = "LEVEL", value_parser = clap::value_parser!(u8).range(..=2))]
    pub level: Option<u8>,
    /// How many threads to use [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// Add a rule file
    #[arg(long, value_name = "FILE")]
    pub rules: Vec<PathBuf>,
    /// Leave a rule out
    #[arg(long, value_name = "NAME")]
    pub no_rule: Vec<String>,
    /// Leave out all shipped rules
    #[arg(long)]
    pub no_rules: bool,
    /// The most nodes in the search for one function
    #[arg(long, value_name = "N")]
    pub egraph_nodes: Option<usize>,
    /// The most rounds in the search for one function
    #[arg(long, value_name = "N")]
    pub egraph_rounds: Option<usize>,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Running")]
pub struct Running {
    /// Such as 64M or 2G [default: three quarters of what the machine or container has]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub max_memory: Option<usize>,
    /// Stop after this many steps
    #[arg(long, value_name = "N")]
    pub max_steps: Option<u64>,
    /// After the run, write one line of JSON on standard error
    #[arg(long)]
    pub stats: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum InputFormat {
    Csv,
    Json,
    Jsonl,
    Lines,
    Text,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum OutputFormat {
    Text,
    Json,
    Jsonl,
    Csv,
    Lines,
    Table,
    Svg,
}

impl Job {
    pub fn output(&self) -> Output {
        match self.to {
            None | Some(OutputFormat::Text) => Output::Text,
            Some(OutputFormat::Json) => Output::Json,
            Some(OutputFormat::Jsonl) => Output::JsonLines,
            Some(OutputFormat::Csv) => Output::Csv { raw: self.raw },
            Some(OutputFormat::Lines) => Output::Lines,
            Some(OutputFormat::Table) => Output::Table,
            Some(OutputFormat::Svg) => Output::Svg,
        }
    }
}

impl Reading {
    pub fn options(&self, names: Names) -> ReadOptions {
        ReadOptions {
            format: self.from.map(Format::from),
            separator: self.sep,
            header: (self.header || self.no_header).then_some(self.header),
            skip: self.skip,
            decimal: self.decimal,
            missing: self.missing.clone(),
            text: TextColumns::new(self.text.clone()),
            dates: self.dates,
            encoding: self.encoding,
            names,
            piece_bytes: None,
        }
    }
}

impl From<InputFormat> for Format {
    fn from(format: InputFormat) -> Format {
        match format {
            InputFormat::Csv => Format::Csv,
            InputFormat::Json => Format::Json,
            InputFormat::Jsonl => Format::JsonLines,
            InputFormat::Lines => Format::Lines,
            InputFormat::Text => Format::Text,
        }
    }
}

impl Compiling {
    /// `read` gives the text of a rule file. The count of threads is left to the caller.
    pub fn compiler_with(&self, read: impl Fn(&Path) -> Result<String, Fault>) -> Result<Compiler, Fault> {
        let levels = [Level::O0, Level::O1, Level::O2];
        let level = self.level.map_or(Level::default(), |n| levels[usize::from(n)]);
        let mut compiler = Compiler::new().level(level).keeping_stack();
        for path in &self.rules {
            compiler = compiler.rules(&name_of(path), &read(path)?);
        }
        for name in &self.no_rule {
            compiler = compiler.without_rule(name);
        }
        if self.no_rules {
            compiler = compiler.without_shipped_rules();
        }
        if let Some(most) = self.egraph_nodes {
            compiler = compiler.egraph_nodes(most);
        }
        if let Some(most) = self.egraph_rounds {
            compiler = compiler.egraph_rounds(most);
        }
        Ok(compiler)
    }
}

impl Running {
    pub fn machine_options(&self, default_memory: impl FnOnce() -> usize) -> MachineOptions {
        MachineOptions {
            max_memory: self.max_memory.unwrap_or_else(default_memory),
            max_steps: self.max_steps,
            limit_names: ["--max-memory", "--max-steps"],
            counting: self.stats,
            ..MachineOptions::default()
        }
    }
}

/// A count of bytes, such as `4096`, `64M`, `1.5G` or `512KiB`.
fn size(text: &str) -> Result<usize, &'static str> {
    let text = text.to_ascii_uppercase();
    let (number, unit) = text.split_at(text.find(|letter: char| letter.is_ascii_alphabetic()).unwrap_or(text.len()));
    let power = ["", "K", "M", "G", "T"].iter().position(|known| *known == unit.trim_end_matches(['I', 'B']));
    let bytes = number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024f64.powi(power as i32));
    bytes.filter(|bytes| *bytes >= 1.0).map(|bytes| bytes as usize).ok_or("a size looks like 64M or 2G")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_binary() {
        let sizes = ["4096", "64M", "1.5g", "512KiB", "2 MB"].map(size);
        assert_eq!(sizes, [Ok(4096), Ok(64 << 20), Ok(3 << 29), Ok(512 << 10), Ok(2 << 20)]);
        assert!(["", "M", "0", "-1G", "3X", "nan", "inf"].iter().all(|text| size(text).is_err()));
    }
}
