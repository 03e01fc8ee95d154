//! Reading and writing, against independent readers on generated input.

use super::*;
use crate::runtime::display::repr;
use crate::runtime::{Array, Record, Shape};
use serde_json::{Value as Json, json};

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
