//! Files as other systems save them, through the command.

use crate::support::Folder;

fn encodings(text: &str) -> [Vec<u8>; 4] {
    let marked = format!("\u{feff}{text}");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    [
        marked.clone().into_bytes(),
        format!("{text}\x1a").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
    ]
}

#[test]
fn data_source_and_rules_are_read_in_every_encoding() {
    let files = [
        ("SALES.CSV", "town;price\r\nZürich;2,5\r\n"),
        ("more.json", "[{\"town\": \"Köln\",\r\n \"price\": 1}]\r\n"),
        ("main.dol", "# Préis\r\n(a, b) -> (a ++ b)\r\n  |> filter($.town != \"Köln\")\r\n"),
        ("my.rules", "# Règle\r\nrule plus_nothing: ?x + 0 => ?x if int(?x)\r\n"),
    ];
    for encoding in 0..4 {
        let folder = Folder::new();
        for (name, text) in files {
            folder.write(name, &encodings(text)[encoding]);
        }
        let ran = folder.dollop(&["run", "main.dol", "--rules", "my.rules", "SALES.CSV", "more.json"]);
        assert_eq!((&*ran.out, &*ran.err), ("[{town: \"Zürich\", price: 2.5}]\n", ""), "encoding {encoding}");
    }
}

#[test]
fn other_bytes_need_their_encoding_named() {
    let folder = Folder::new();
    folder.write("t.csv", b"town,n\n\xa3\xf3d\x9f,1\n");
    let refused = folder.dollop(&["eval", "$[0].town", "t.csv"]).err;
    assert!(refused.contains("error[input]: t.csv, line 2") && refused.contains("--encoding"), "{refused}");
    assert_eq!(folder.dollop(&["eval", "$[0].town", "t.csv", "--encoding", "cp1250"]).out, "Łódź\n");
    assert_eq!(folder.dollop(&["eval", "read_csv(\"t.csv\", encoding = \"cp1250\")[0].town"]).out, "Łódź\n");

    folder.write("main.dol", b"1\n# Pr\xe9is\n");
    let refused = folder.dollop(&["run", "main.dol"]).err;
    assert!(refused.contains("main.dol, line 2") && refused.contains("save the file as UTF-8"), "{refused}");
}

#[test]
fn a_long_table_is_the_same_array_of_records_in_every_format() {
    let rows = r#"map(range(5000), i -> {id: i, x: i / 8, tag: "t\(i % 3)", n: if i % 7 == 0 { none } else { i }})"#;
    let uses =
        "t -> [same(t, ROWS), t |> filter($.tag == \"t1\") |> map($.x) |> sum, t[-1], len(append(skip(t, 10), 0))]";
    let reorder = "t -> [t, sort_by(skip(t, 3), $.x, true), group_by(t, $.tag), select(t, repeat(7, 9000))]";
    let uses = format!("let same = on((==), {reorder}); {uses}");
    // The ids 1, 4, …, 4999 are 1667 numbers with the mean 2500.
    let wanted = "[true, 520937.5, {id: 4999, x: 624.875, tag: \"t1\", n: 4999}, 4991]\n";
    for format in ["csv", "json", "jsonl"] {
        let folder = Folder::new();
        folder.write("rows", folder.dollop(&["eval", rows, "--to", format]).out);
        for level in ["-O0", "-O2"] {
            let ran = folder.dollop(&["eval", level, &uses.replace("ROWS", rows), "rows"]);
            assert_eq!((&*ran.out, &*ran.err), (wanted, ""), "{format} {level}");
        }
    }
}

#[test]
fn a_large_file_is_read_in_blocks() {
    let row = |id: usize| format!("{id},\"{}\nand, {id} more\",{}\n", "words ".repeat(40), id % 3);
    let text = format!("id,note,n\n{}", String::from_iter((0..24_000).map(row)));
    let folder = Folder::new();
    folder.write("t.csv", &text).write("bad.csv", format!("{text}1,x,2,3\n"));
    for threads in ["1", "3"] {
        let eval =
            |program, file, limit| folder.dollop(&["eval", program, file, "--threads", threads, "--max-memory", limit]);
        assert_eq!(eval("len", "t.csv", "4M").out, "24000\n");
        assert_eq!(eval("rows -> values(last(rows))[2] + rows[5].id", "t.csv", "64M").out, "7\n");
        let too_much = eval("last", "t.csv", "2M");
        assert!(too_much.status == Some(1) && too_much.err.contains("error[limit]"), "{too_much:?}");
        let refused = eval("len", "bad.csv", "4M").err;
        assert!(refused.contains("bad.csv, line 48002: this row has 4 cells"), "{refused}");
    }
    assert_eq!(folder.dollop_with_input(&["eval", "map($, $.n) |> sum", "--from", "csv"], text).out, "24000\n");
}
