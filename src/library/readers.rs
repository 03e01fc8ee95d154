//! The builtins that read data, and their options.

use std::borrow::Cow;

use super::{BuiltinContext, Call, Host, Outcome};
use crate::code::Builtin;
use crate::data::{self, Contents, Format, ReadOptions, Report, TextColumns};
use crate::diagnostic::Fault;
use crate::runtime::{Heap, Input, Item, Value};

/// What messages call the argument of `parse_csv` and `parse_json`.
const THE_TEXT: &str = "the text";

pub fn parse_csv(call: &Call, cx: &mut BuiltinContext) -> Outcome {
    let (text, options) = (call.text(0)?, options(call, cx, Format::Csv)?);
    let table = data::read(call.heap, text, &options, &mut Report::new(THE_TEXT))?;
    keep_for_faults(call.heap, THE_TEXT.into(), table, text.len(), &options);
    options.text.check_found(&[table]).map(|()| table)
}

pub fn parse_json(call: &Call, cx: &mut BuiltinContext) -> Outcome {
    let (text, options) = (call.text(0)?, options(call, cx, Format::Json)?);
    let value = data::parse_json(call.heap, text, &options, &mut Report::new(THE_TEXT))?;
    keep_for_faults(call.heap, THE_TEXT.into(), value, text.len(), &options);
    Ok(value)
}

pub fn read(call: &Call, cx: &mut BuiltinContext, format: Format) -> Outcome {
    let (path, options) = (call.text(0)?, options(call, cx, format)?);
    let contents = Contents::Bytes(cx.host.read(path)?);
    let name = if path == "-" { "standard input" } else { path };
    let value = load(call.heap, cx.host, name, contents, &options).map_err(|fault| match fault.help {
        Some(ref help) if help.contains("`--") => fault.note("a reader takes each option by name, as in `skip = 2`"),
        _ => fault,
    })?;
    // A key of JSON may be one that only some files have.
    if format == Format::Csv {
        options.text.check_found(&[value])?;
    }
    Ok(value)
}

/// The value of the input `name`. The host hears of the progress.
pub fn load(heap: &Heap, host: &mut dyn Host, name: &str, contents: Contents, options: &ReadOptions) -> Outcome {
    let mut progress = |done, total| host.progress(name, done, total);
    let mut report = Report::new(name).with_progress(&mut progress);
    let size = contents.size();
    let value = data::load(heap, contents, options, &mut report);
    // The input may be gone now, so the VM must not make room and call again.
    heap.take_refusal();
    value.inspect(|&value| keep_for_faults(heap, name.to_owned().into(), value, size, options))
}

/// A later fault may be about a row of a table, or about a string that was meant to be a table.
fn keep_for_faults(heap: &Heap, name: Cow<'static, str>, value: Value, bytes: usize, options: &ReadOptions) {
    let is_record = |row| matches!(row, Item::Row(_)) || row.value(heap).as_record().is_some();
    let is_table = value.as_array().and_then(|rows| Item::at(heap, rows, 0)).is_some_and(is_record);
    if is_table || value.as_str().is_some() && options.format.is_none() {
        heap.keep_input(Input { name, value, bytes });
    }
}

/// An optional parameter of a reader.
#[derive(Clone, Copy, Debug)]
enum ReaderOption {
    Sep,
    Header,
    NoHeader,
    Skip,
    Decimal,
    Missing,
    Text,
    Dates,
    Encoding,
}

/// The parameters that follow the first, in the order of the builtin's declaration.
fn options_of(reader: Builtin) -> &'static [ReaderOption] {
    use ReaderOption::*;
    match reader {
        Builtin::ParseCsv => &[Sep, Header, Skip, Decimal, Missing, Text, Dates, NoHeader],
        Builtin::ReadCsv => &[Sep, Header, Skip, Decimal, Missing, Text, Dates, Encoding, NoHeader],
        Builtin::ParseJson => &[Text, Missing],
        Builtin::ReadJson => &[Text, Skip, Encoding, Missing],
        _ => &[Skip, Encoding],
    }
}

fn options(call: &Call, cx: &BuiltinContext, format: Format) -> Result<ReadOptions, Fault> {
    let mut options = ReadOptions { format: Some(format), names: cx.host.names(), ..ReadOptions::default() };
    for (index, option) in (1..).zip(options_of(call.builtin)).filter(|&(index, _)| call.has(index)) {
        match option {
            ReaderOption::Sep => options.separator = Some(parsed(call, index, ReadOptions::parse_separator)?),
            ReaderOption::Header => options.header = Some(call.bool(index)?),
            ReaderOption::NoHeader if options.header == Some(call.bool(index)?) => {
                return Err(call.wrong_value(index, "the opposite of `header`"));
            }
            ReaderOption::NoHeader => options.header = Some(!call.bool(index)?),
            ReaderOption::Skip => options.skip = Some(call.count(index)?),
            ReaderOption::Decimal => options.decimal = Some(parsed(call, index, ReadOptions::parse_decimal)?),
            ReaderOption::Missing => options.missing = strings(call, index)?,
            ReaderOption::Text => options.text = TextColumns::new(strings(call, index)?),
            ReaderOption::Dates => options.dates = Some(parsed(call, index, ReadOptions::parse_dates)?),
            ReaderOption::Encoding => options.encoding = Some(parsed(call, index, ReadOptions::parse_encoding)?),
        }
    }
    Ok(options)
}

fn parsed<T>(call: &Call, index: usize, parse: fn(&str) -> Result<T, &'static str>) -> Result<T, Fault> {
    parse(call.text(index)?).map_err(|wanted| call.wrong_value(index, wanted))
}

/// One string, or an array of them.
fn strings(call: &Call, index: usize) -> Result<Vec<String>, Fault> {
    let argument = call.args[index];
    let items = argument.as_array().map_or_else(|| vec![argument], |array| array.iter(call.heap).collect());
    let texts: Option<_> = items.into_iter().map(|item| Some(item.as_text()?.to_owned())).collect();
    texts.ok_or_else(|| call.wrong_type(index, "a string or an array of strings"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_stand_where_they_are_declared() {
        use Builtin::*;
        for reader in [ParseCsv, ReadCsv, ParseJson, ReadJson, ReadText, ReadLines] {
            let declared: Vec<_> = reader.declaration().params[1..].iter().map(|it| it.name.replace('_', "")).collect();
            let listed: Vec<_> = options_of(reader).iter().map(|it| format!("{it:?}").to_lowercase()).collect();
            assert_eq!(listed, declared);
        }
    }
}
