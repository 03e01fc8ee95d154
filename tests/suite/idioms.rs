//! Each line of `docs/idioms.md` gives what its row says.

use crate::support::Folder;

#[test]
fn every_idiom_gives_its_result() {
    let page = include_str!("../../docs/idioms.md");
    let (mut program, mut wanted) = (page.split("```").nth(1).unwrap().replace("dollop\n", ""), String::new());
    for row in page.lines().filter(|line| line.contains(" | `")) {
        let cell = |index| row.split(" | ").nth(index).unwrap().trim_matches('`').replace("\\|", "|");
        program += &format!("print(repr({}))\n", cell(1));
        wanted += &format!("{}\n", cell(2));
    }
    assert!(wanted.lines().count() >= 50);
    let ran = Folder::new().write("main.dol", program).dollop(&["main.dol"]);
    assert_eq!((ran.out, ran.err), (wanted, String::new()));
}
