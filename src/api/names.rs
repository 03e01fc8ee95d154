//! The names by which a program may read a column: its fields, and its strings, since any of them may be an index.

use rustc_hash::FxHashSet;
use std::sync::Arc;

use crate::code::{Block, Constant, Program, Text, Word, walk};
use crate::data::Names;

/// `program` is not optimized yet, so that the answer is the same at every level.
pub fn mentioned_in(program: &Program) -> Names {
    let mut names = FxHashSet::default();
    let functions = program.defs.iter().filter_map(|def| def.function());
    for block in functions.map(|function| &function.body).chain([&program.main]) {
        add_names(block, &mut names);
    }
    Names::Only(Arc::new(names))
}

fn add_names(block: &Block, names: &mut FxHashSet<Text>) {
    walk::each_word(block, |word| match word {
        Word::Field(name) => _ = names.insert(name.clone()),
        Word::UnpackFields(fields) => names.extend(fields.iter().cloned()),
        Word::Literal(constant) => add_strings(constant, names),
        Word::Thunk(thunk) => {
            crate::deep(|| add_names(&thunk.block, names));
            thunk.captures.iter().for_each(|constant| add_strings(constant, names));
        }
        _ => {}
    });
}

fn add_strings(constant: &Constant, names: &mut FxHashSet<Text>) {
    match constant {
        Constant::Str(text) => _ = names.insert(text.clone()),
        Constant::Array(items) => items.iter().for_each(|item| add_strings(item, names)),
        Constant::Record(fields) => fields.iter().for_each(|(_, value)| add_strings(value, names)),
        Constant::None | Constant::Bool(_) | Constant::Int(_) | Constant::Float(_) => {}
    }
}
