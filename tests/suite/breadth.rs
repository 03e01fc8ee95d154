//! The sweep in `benches/breadth` has a row for every builtin, and every row runs.

use std::collections::HashSet;

use crate::support::Folder;

/// The name, the input and the Dollop code of each row.
fn rows() -> impl Iterator<Item = [&'static str; 3]> {
    let lines = include_str!("../../benches/breadth/operations.tsv").lines().filter(|line| !line.starts_with('#'));
    lines.map(|line| *Vec::from_iter(line.split('\t')).first_chunk().expect("a row has three columns or more"))
}

#[test]
fn every_builtin_has_a_row() {
    let used: HashSet<&str> =
        rows().flat_map(|[_, _, code]| code.split(|it: char| !it.is_alphanumeric() && it != '_')).collect();
    // Another test keeps the reference in step with the table of builtins.
    let builtins =
        Vec::from_iter(include_str!("../../docs/builtins.md").lines().filter_map(|it| it.strip_prefix("### ")));
    assert!(builtins.contains(&"reverse"));
    let missing = Vec::from_iter(builtins.into_iter().filter(|name| !used.contains(name)));
    assert!(missing.is_empty(), "benches/breadth/operations.tsv has no row for {missing:?}");
}

#[test]
fn every_row_runs() {
    let table =
        String::from_iter(rows().map(|[name, input, code]| format!("[\"{name}\", \"{input}\", x -> ({code})],\n")));
    let folder = Folder::new();
    folder.write("main.dol", format!("{}time([{table}])", include_str!("../../benches/breadth/harness.dol")));
    folder.write("rows.csv", "name,k\nw1,2\n").write("rows.json", r#"[{"name": "w1", "k": 2}]"#);
    let ran = folder.dollop(&["main.dol", "--", "16", "2"]);
    assert_eq!(ran.status, Some(0), "{}", ran.err);
    let timed = ran.out.lines().filter_map(|line| line.strip_prefix("timed ")?.split(' ').next());
    assert_eq!(Vec::from_iter(timed), Vec::from_iter(rows().map(|[name, ..]| name)));
}
