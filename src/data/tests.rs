//! Reading and writing, against independent readers on generated input.

use super::*;
use crate::runtime::display::repr;
use crate::runtime::{Array, Column, Record, Shape};
use crate::threads::Threads;
use serde_json::{Value as Json, json};
use std::sync::{Arc, Mutex};

fn options(format: Format) -> ReadOptions {
    ReadOptions { format: Some(format), ..ReadOptions::default() }
}

fn parsed(text: &str, format: Format) -> Result<Json, Fault> {
    let (heap, report) = (Heap::default(), &mut Report::new("text"));
    let value = match format {
        Format::Json => parse_json(&heap, text, &options(format), report)?,
        _ => read(&heap, text, &options(format), report)?,
    };
    Ok(serde_json::from_str(&to_json(&heap, value)?).unwrap())
}

fn random_text(random: &mut fastrand::Rng) -> String {
    let pieces = ["a", "b c", "é", "😀", ",", ";", "\"", "\\", "\n", "\r\n", "\t", " ", "|", "\u{1}"];
    (0..random.usize(0..4)).map(|_| *random.choice(&pieces).unwrap()).collect()
}

fn random_json(random: &mut fastrand::Rng, kind: u32, depth: u32) -> Json {
    let any = |random: &mut fastrand::Rng| random.u32(0..if depth == 0 { 5 } else { 7 });
    match kind {
        0 => Json::Null,
        1 => json!(random.bool()),
        2 => json!(random.i64(..) >> random.u32(0..64)),
        3 => json!(f64::from_bits(random.u64(..) >> 2)),
        4 => json!(random_text(random)),
        // Mostly alike, so that the elements are gathered in columns, and now and then not.
        _ => {
            let (usual, is_table) = ([any(random), any(random)], kind == 5);
            let cell = |random: &mut fastrand::Rng, column: usize| {
                let kind = if random.u32(0..30) == 0 { any(random) } else { usual[column] };
                random_json(random, kind, depth.saturating_sub(1))
            };
            let element = |random: &mut fastrand::Rng| match random.u32(0..60) {
                0 => json!({"b": cell(random, 1), "a": cell(random, 0)}),
                2.. if is_table => json!({"a": cell(random, 0), "b": cell(random, 1)}),
                _ => cell(random, 0),
            };
            (0..random.usize(0..40)).map(|_| element(random)).collect()
        }
    }
}

#[test]
fn json_reads_and_writes_as_serde_does() {
    for seed in 0..150 {
        let value = random_json(&mut fastrand::Rng::with_seed(seed), 5 + seed as u32 % 2, 1);
        let lines: String = value.as_array().unwrap().iter().map(|element| format!("{element}\r\n")).collect();
        // The text is compared, so that the order of keys counts.
        for (text, format) in [(format!("{value:#}"), Format::Json), (lines, Format::JsonLines)] {
            assert_eq!(parsed(&text, format).unwrap().to_string(), value.to_string(), "seed {seed}");
        }
    }
}

#[test]
fn json_refuses_what_serde_refuses() {
    let mut random = fastrand::Rng::with_seed(1);
    let tokens =
        ["[", "]", "{", "}", ",", ":", "\"a\"", "\"", "\\", "u00e9", "0", "1", "-", ".", "e", "null", " ", "\n"];
    for _ in 0..20_000 {
        let text: String = (0..random.usize(1..6)).map(|_| *random.choice(&tokens).unwrap()).collect();
        assert_eq!(parsed(&text, Format::Json).is_ok(), serde_json::from_str::<Json>(&text).is_ok(), "{text}");
    }
}

/// Strings that a reader might take for something else, or a spreadsheet run, with `|` between them.
const TRICKY: &str = "|12345|-1.50|+1|007|1e3|1,234|2,5|1.234|$5|(7)|12%|1 234|true|NA|-|nan|inf|null|#N/A|=1+1|@ann|+x|\
    x;=2|'=x|'|it's| 1| |\t=1|12/31/2023|01/02/2024|Sep 1, 2009|2024-01-31|Jan-24|Total|Total, all|a|b|Note: x|# x|sep=;|\
    2020|10.11.12|Average|Source: x|Source: x, y|Grand Total|x|---|___|5.-|2024-01-31 9:05";

/// Names, most of which a reader might take for something else than a header's.
const NAMES: &str = "a|k|n|b|2020|1|=c|d e|x,y|true|| f|g |# h|sep=;|```|Note:|NA|\u{feff}i|2024-01-31|p;q";

/// Names, and rows in which each column has one type.
fn random_table(heap: &Heap, random: &mut fastrand::Rng) -> (Vec<Str>, Vec<Vec<Value>>) {
    let (width, text) = (random.usize(1..5), |text: &str| Str::new(heap, text).unwrap());
    let mut names = random.choose_multiple(NAMES.split('|').map(text), width);
    random.shuffle(&mut names);
    // A column of strings draws on a few, so that it may be all of one kind.
    let (strings, has_gaps): (Vec<&str>, _) = (TRICKY.split('|').collect(), random.bool());
    let columns: Vec<_> =
        (0..width).map(|_| (random.u32(0..8), [0; 2].map(|_| *random.choice(&strings).unwrap()))).collect();
    let mut rows = vec![Vec::new(); random.usize(1..12)];
    for row in &mut rows {
        let is_empty = has_gaps && random.u32(0..8) == 0;
        row.extend(columns.iter().map(|&(kind, strings)| match kind {
            _ if is_empty || has_gaps && random.u32(0..4) == 0 => Value::NONE,
            0 => (random.i64(..) >> random.u32(0..64)).into(),
            1 => random.i64(1..4).into(),
            2 => [1.234, -0.5, 1e300, 2f64.powi(53), f64::NAN, f64::INFINITY, random.f64()][random.usize(0..7)].into(),
            3 => random.bool().into(),
            4 => text(&(random_text(random) + "x")).into(),
            _ => text(strings[random.usize(0..2)]).into(),
        }));
    }
    (names, rows)
}

#[test]
fn what_we_write_reads_back_equal() {
    let mut refused = 0;
    for seed in 0..4000 {
        let heap = Heap::default();
        let (names, rows) = random_table(&heap, &mut fastrand::Rng::with_seed(seed));
        let shape = Shape::new(&heap, &names);
        let records: Vec<Value> = rows.iter().map(|cells| Record::new(&heap, shape, cells).into()).collect();
        let Ok(text) = write(&heap, Array::new(&heap, &records).unwrap().into(), Output::Csv { raw: false }) else {
            let has_comma = rows.iter().flatten().any(|cell| cell.as_text().is_some_and(|text| text.contains(',')));
            assert!(
                has_comma || names.iter().all(|name| !["a", "k", "n", "b"].contains(&name.as_str())),
                "seed {seed}"
            );
            refused += 1;
            continue;
        };
        let again = read(&heap, &text, &options(Format::Csv), &mut Report::new("text"));
        let again = again.unwrap_or_else(|fault| panic!("seed {seed}: {}\n{text}", fault.message)).as_array().unwrap();
        assert_eq!(again.len(), rows.len(), "seed {seed}:\n{text}");
        for (cells, record) in rows.iter().zip(again.iter(&heap)) {
            let (keys, values): (Vec<Str>, Vec<Value>) = record.as_record().unwrap().fields().unzip();
            assert!(keys == names, "seed {seed}:\n{text}");
            for (slot, (&cell, value)) in cells.iter().zip(values).enumerate() {
                // `repr` tells `1` from `1.0`.
                let [wanted, got] = [cell, value].map(|it| repr(&heap, it).unwrap());
                let is_first_alone = |row: &[Value]| row.len() > 1 && row[1..].iter().all(|it| it.is_none());
                let has_text = |row: &Vec<Value>| {
                    row[slot].as_str().is_some() || row[0].as_text() == Some("") && is_first_alone(row)
                };
                // CSV has only one empty cell for all of these.
                let is_excepted = match (&*wanted, &*got) {
                    ("nan", "none") => true,
                    ("none", "\"\"") => rows.iter().any(has_text) && !(cells[0].is_none() && is_first_alone(cells)),
                    ("\"\"", "none") => names.len() == 1,
                    _ => false,
                };
                assert!(wanted == got || is_excepted, "seed {seed}: {wanted} became {got}\n{text}");
            }
        }
    }
    assert!((1..500).contains(&refused), "{refused}");
}

#[test]
fn any_text_is_read_as_csv_or_refused_as_input() {
    let mut random = fastrand::Rng::with_seed(2);
    let others =
        [",", ",", ",", "\n", "\n", "\n", ";", "\t", "\"", "é", ".", ":", "e", "0", "999", "März", " PM", "\u{a0}"];
    let pieces: Vec<&str> = TRICKY.split('|').chain(others.repeat(3)).collect();
    for _ in 0..20_000 {
        let text: String = (0..random.usize(1..16)).map(|_| *random.choice(&pieces).unwrap()).collect();
        let read = read(&Heap::default(), &text, &options(Format::Csv), &mut Report::new("text"));
        assert!(read.err().is_none_or(|fault| fault.kind == crate::diagnostic::ErrorKind::Input), "{text:?}");
    }
}

/// A file whose bytes a test can change.
struct SharedFile(Arc<Mutex<Vec<u8>>>);

impl OpenFile for SharedFile {
    fn size(&self) -> usize {
        self.0.lock().unwrap().len()
    }

    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> Result<(), Fault> {
        bytes.copy_from_slice(&self.0.lock().unwrap()[offset..offset + bytes.len()]);
        Ok(())
    }

    fn read_all(&self) -> Result<Vec<u8>, Fault> {
        Ok(self.0.lock().unwrap().clone())
    }

    fn abort(&self, fault: Fault) -> ! {
        panic!("{}", fault.message)
    }
}

fn as_file(bytes: &[u8]) -> Contents {
    Contents::File(Box::new(SharedFile(Arc::new(Mutex::new(bytes.to_vec())))))
}

fn heap_with_threads(count: usize) -> Heap {
    let mut heap = Heap::default();
    heap.threads = Threads::new(Some(count), heap.interrupt().clone());
    heap.threads.eager = true;
    heap
}

fn shown(heap: &Heap, read: Result<Value, Fault>) -> String {
    match read {
        Ok(value) => repr(heap, value).unwrap(),
        Err(fault) => format!("{} {:?} {:?}", fault.message, fault.notes, fault.help),
    }
}

fn named(names: &[&str]) -> Names {
    Names::Only(Arc::new(names.iter().map(|&name| name.into()).collect()))
}

/// Cells that may share a column, with `|` between them. The later ones are rarer.
const COLUMNS: [&str; 16] = [
    "1|2|30|0|-4||NA|2.5|-0|123456789012345678|007",
    "1.5|22.25|3|-0.0|-0|.5|1e3|5.|inf|9007199254740993",
    "1.234|2.500|7|1.234.567|0.125|2,5",
    "\"1,5\"|\"2,25\"|3|\"1.000,5\"|\"5,\"",
    "$5|$6.50|7|($2)|8 EUR|5%",
    "ann|bo|Zürich|a rather long name of a town||NA|'=1|\"x, \"\"y\"\"\"|Total|5\" nail",
    "\"one\ntwo\"|\"1,2\n3,4\n5,6\"|plain|\"\r\n\"|\"\"|\"open",
    "2024-01-31|2024-02-01||2024-03-01 9:05|1/2/2024",
    "01/02/2024|03/04/2024|12/31/2024|31/12/2024|soon",
    "10.11.12|1.2.13|24.12.13|01.02.2024",
    "Jan-24|Mar-24|Feb-24|Jan-99",
    "true|FALSE||-|maybe",
    "||||nan|NA|5|word",
    "\"1\"|\"22\"||x|3",
    " 1 | 2|3\u{a0}|+442079460000|-1",
    "|||||| ",
];

/// A table whose later rows often overturn what the first ones suggest.
fn untidy_table(random: &mut fastrand::Rng) -> Vec<u8> {
    let (width, separator) = (random.usize(1..5), *random.choice(&[",", ",", ";", "\t"]).unwrap());
    let columns: Vec<(Vec<&str>, f64)> =
        (0..width).map(|_| (random.choice(COLUMNS).unwrap().split('|').collect(), random.f64() * 0.7)).collect();
    let quote = if random.u32(0..6) == 0 { "\"" } else { "" };
    let header = ["a", "b", "c", ""][..width].iter().map(|name| format!("{quote}{name}{quote}"));
    let header = header.collect::<Vec<_>>().join(separator);
    let (mut lines, has_counts, is_untidy) = (vec![header.clone()], random.u32(0..4) == 0, random.bool());
    let rows = random.usize(0..160);
    for _ in 0..rows {
        let mut cells: Vec<&str> = (columns.iter())
            .map(|(cells, spread)| cells[(0..cells.len() - 1).take_while(|_| random.f64() < *spread).count()])
            .collect();
        if has_counts {
            cells[width - 1] = "100";
        }
        match if is_untidy { random.u32(0..200) } else { u32::MAX } {
            0..4 => lines.push(String::new()),
            4..6 => lines.push(header.clone()),
            6..9 => cells.truncate(1),
            9 => cells.push(["", "more"][random.usize(0..2)]),
            _ => {}
        }
        lines.push(cells.join(separator));
    }
    if has_counts {
        let total = format!("Total{}{}", separator.repeat(width - 1), 100 * rows);
        lines.insert(if random.bool() { 1 } else { lines.len() }, total);
    }
    lines.extend(random.choice(["", "\nSource: a survey\nof 2024", "Stand by me", "", "", ""]).map(str::to_owned));
    let mut bytes = lines.join(random.choice(["\n", "\n", "\r\n", "\r"]).unwrap()).into_bytes();
    match random.u32(0..40) {
        0 => bytes.insert(random.usize(..bytes.len()), 0xff),
        1 => drop(bytes.splice(..0, "\u{feff}".bytes())),
        2 => bytes.push(0x1a),
        _ => {}
    }
    bytes
}

#[test]
fn a_table_reads_the_same_in_pieces_as_whole() {
    let (mut refused, mut coded, mut deferred) = (0, 0, 0);
    for seed in 0..1000 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let (bytes, heap) = (untidy_table(random), heap_with_threads(random.usize(1..4)));
        let names = if random.u32(0..4) == 0 { Names::Any } else { named(&["b", "a"][..random.usize(0..3)]) };
        let missing = Vec::from_iter((random.u32(0..8) == 0).then(|| "2".to_owned()));
        let whole = ReadOptions { names, missing, header: random.bool().then_some(true), ..options(Format::Csv) };
        let cut = ReadOptions { piece_bytes: Some(random.usize(..8 << random.clone().u32(0..8))), ..whole.clone() };
        let contents = if random.u32(0..4) == 0 { Contents::Bytes(bytes.clone()) } else { as_file(&bytes) };
        let got = load(&heap, contents, &cut, &mut Report::new("text"));
        match got.as_ref().map(|rows| Some(rows.as_array()?.as_rows()?.0.column(0))) {
            Ok(Some(Column::Coded { .. })) => coded += 1,
            Ok(Some(Column::Deferred(_))) => deferred += 1,
            column => refused += usize::from(column.is_err()),
        }
        let wanted = load(&heap, Contents::Bytes(bytes.clone()), &whole, &mut Report::new("text"));
        assert_eq!(shown(&heap, got), shown(&heap, wanted), "seed {seed}:\n{}", String::from_utf8_lossy(&bytes));
    }
    assert!([refused, coded, deferred].iter().all(|count| (50..500).contains(count)), "{refused} {coded} {deferred}");
}

#[test]
fn json_lines_read_the_same_in_pieces_as_whole() {
    let values =
        ["1", "-2", "2.5", "null", "true", r#""x""#, r#""\n""#, "[1]", "12345678901234567890", "1e999", "1,", "1\n"];
    let mut refused = 0;
    for seed in 0..300 {
        let (random, heap) = (&mut fastrand::Rng::with_seed(seed), heap_with_threads(seed as usize % 3 + 1));
        let (usual, rarity) = ([random.usize(0..7), random.usize(0..7)], 50 << random.u32(0..6));
        let line = |_| {
            let [a, b] =
                usual.map(|it| values[if random.u32(..rarity) == 0 { random.usize(..values.len()) } else { it }]);
            let key = if random.u32(..rarity) == 0 { "c" } else { "b" };
            let end = if random.u32(..rarity) == 0 { *random.choice(&[" ", "\r\n\n", "\r"]).unwrap() } else { "\n" };
            format!(r#"{{"a":{a}, "{key}": {b}}}{end}"#)
        };
        let text: String = (0..100).map(line).collect();
        let [whole, cut] = [None, Some(random.usize(1..200))].map(|piece_bytes| {
            let options = ReadOptions { piece_bytes, ..options(Format::JsonLines) };
            shown(&heap, read(&heap, &text, &options, &mut Report::new("text")))
        });
        assert_eq!(cut, whole, "seed {seed}:\n{text}");
        refused += usize::from(whole.starts_with("text"));
    }
    assert!((10..150).contains(&refused), "{refused}");
}

#[test]
fn long_tables_are_written_as_their_rows_are() {
    let (heap, mut random) = (heap_with_threads(3), fastrand::Rng::with_seed(5));
    let row = |index: usize| {
        let tags = if index % 1000 == 1 { json!([index, {"a": null}]) } else { Json::Null };
        json!({"k": index, "name": format!("a{}z", random_text(&mut random)), "tags": tags, "v": random.u8(1..) as f64 / 8.0})
    };
    let rows: Vec<Json> = (0..20_000).map(row).collect();
    let text = serde_json::to_string(&rows).unwrap();
    let table = parse_json(&heap, &text, &options(Format::Json), &mut Report::new("text")).unwrap();
    let records = Array::new(&heap, &Vec::from_iter(table.as_array().unwrap().iter(&heap))).unwrap();
    let cell = |cell: &Json| {
        let text =
            cell.as_str().map_or_else(|| if cell.is_null() { String::new() } else { cell.to_string() }, str::to_owned);
        if text.contains([',', ';', '\t', '|', '"', '\n']) {
            format!("\"{}\"", text.replace('"', "\"\""))
        } else {
            text
        }
    };
    let line = |row: &Json| Vec::from_iter(row.as_object().unwrap().values().map(cell)).join(",") + "\n";
    for value in [table, records.into()] {
        assert!(to_json(&heap, value).unwrap() == text);
        assert!(write(&heap, value, Output::JsonLines).unwrap().lines().eq(rows.iter().map(Json::to_string)));
        let csv = write(&heap, value, Output::Csv { raw: true }).unwrap();
        assert!(csv.strip_prefix("k,name,tags,v\n") == Some(&String::from_iter(rows.iter().map(line))));
    }
}

#[test]
fn a_dictionary_may_outgrow_its_narrow_codes() {
    let (heap, rows) = (Heap::default(), 600_000);
    let word = |row: usize| format!("w{}", row / 9);
    let text: String = ["name".to_owned()].into_iter().chain((0..rows).map(word)).map(|line| line + "\n").collect();
    let table = read(&heap, text, &options(Format::Csv), &mut Report::new("text")).unwrap();
    let column = table.as_array().unwrap().as_rows().unwrap().0.column(0);
    assert!(matches!(column, Column::Coded { values, .. } if values.len() > 1 << 16));
    assert!((0..rows).step_by(97).all(|row| column.cell(&heap, row).as_text() == Some(&word(row))));
}

/// The rows of a file of which only `a` is named, if `change` comes between loading and printing.
fn printed_after(change: fn(&mut Vec<u8>)) -> String {
    let (heap, bytes) = (Heap::default(), Arc::new(Mutex::new(b"a,b\n1,2\n".to_vec())));
    let (file, options) = (SharedFile(bytes.clone()), ReadOptions { names: named(&["a"]), ..options(Format::Csv) });
    let rows = load(&heap, Contents::File(Box::new(file)), &options, &mut Report::new("file")).unwrap();
    change(&mut bytes.lock().unwrap());
    repr(&heap, rows).unwrap()
}

#[test]
fn a_file_may_grow_before_its_other_columns_are_read() {
    assert_eq!(printed_after(|bytes| bytes.extend(b"3,4\n")), "[{a: 1, b: 2}]");
}

#[test]
#[should_panic(expected = "file: the file has changed while it was being read")]
fn two_versions_of_a_file_are_never_mixed() {
    printed_after(|bytes| bytes[6] = b'7');
}

#[test]
fn every_way_to_save_a_table_reads_like_the_clean_one() {
    let wanted = json!([{"town": "Zürich", "price": 1234.5, "n": 4}, {"town": "Paris, TX", "price": -0.25, "n": null}]);
    for choice in 0..4 * 3 * 64 {
        let (separator, line_end) = ([",", ";", "\t", "|"][choice % 4], ["\n", "\r\n", "\r"][choice / 4 % 3]);
        let [title, declared, padded, quoted, trailing, gap] =
            [0, 1, 2, 3, 4, 5].map(|bit| (choice / 12) >> bit & 1 == 1);
        let row = |cells: [&str; 3]| {
            let cells = cells.map(|cell| {
                let cell = if separator == "," { cell.to_owned() } else { cell.replace('.', ",") };
                let cell = if quoted || cell.contains(separator) { format!("\"{cell}\"") } else { cell };
                if padded { format!(" {cell}  ") } else { cell }
            });
            cells.join(separator) + if trailing { separator } else { "" }
        };
        let lines = [
            declared.then(|| format!("sep={separator}")),
            title.then(|| "Sales in 2024".to_owned()),
            Some(row(["town", "price", "n"])),
            Some(row(["Zürich", "1234.5", "4"])),
            gap.then(|| row(["", "", ""])),
            Some(row(["Paris, TX", "-0.25", "NA"])),
        ];
        let text = lines.into_iter().flatten().collect::<Vec<_>>().join(line_end);
        assert_eq!(parsed(&text, Format::Csv).unwrap(), wanted, "{text:?}");
    }
}

#[test]
fn a_long_load_shows_progress_and_keeps_to_the_memory_limit() {
    let text = format!("{}\n{}", ["name"; 1000].join(","), "1\n".repeat(400));
    let mut calls = Vec::new();
    let mut progress = |done, total| calls.push((done, total));
    read(&Heap::default(), &text, &options(Format::Csv), &mut Report::new("wide").with_progress(&mut progress))
        .unwrap();
    assert!(calls.len() > 1 && calls.is_sorted() && calls.iter().all(|&(done, total)| done < total), "{calls:?}");

    let small = Heap::new(1 << 20, Default::default());
    let fault = read(&small, &text, &options(Format::Csv), &mut Report::new("wide")).err().unwrap();
    assert_eq!(fault.kind, crate::diagnostic::ErrorKind::Limit);
}
