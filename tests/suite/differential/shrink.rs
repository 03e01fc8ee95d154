//! Makes a program as short as it can be while it still shows a fault.

use super::generate::{self, Piece, Program};
use super::grammar::Type;

/// How many random leaves are tried in the place of each expression.
const LEAVES: u64 = 6;

/// Drops lines, and replaces expressions by their own parts or by leaves, for as long as `still_fails`.
pub fn shrink(mut program: Program, mut still_fails: impl FnMut(&Program) -> bool) -> Program {
    loop {
        let before = program.to_string().len();
        for line in (0..program.0.len()).rev() {
            let mut shorter = program.clone();
            shorter.0.remove(line);
            if still_fails(&shorter) {
                program = shorter;
            }
        }
        for line in 0..program.0.len() {
            shrink_below(&mut program, &mut vec![line], &mut still_fails);
        }
        if program.to_string().len() >= before {
            return program;
        }
    }
}

/// Shrinks the parts of the piece at `path`, outermost first.
fn shrink_below(program: &mut Program, path: &mut Vec<usize>, still_fails: &mut impl FnMut(&Program) -> bool) {
    let Piece::Expression(_, parts) = piece_at(program, path) else { return };
    for part in 0..parts.len() {
        path.push(part);
        for replacement in replacements(piece_at(program, path)) {
            let original = std::mem::replace(piece_at(program, path), replacement);
            if still_fails(program) {
                break;
            }
            *piece_at(program, path) = original;
        }
        shrink_below(program, path, still_fails);
        path.pop();
    }
}

fn piece_at<'a>(program: &'a mut Program, path: &[usize]) -> &'a mut Piece {
    path[1..].iter().fold(&mut program.0[path[0]], |piece, &part| match piece {
        Piece::Expression(_, parts) => &mut parts[part],
        Piece::Text(_) => unreachable!("a path leads through expressions"),
    })
}

/// Shorter pieces that might stand in for this one, shortest first.
fn replacements(piece: &Piece) -> Vec<Piece> {
    let Piece::Expression(ty, parts) = piece else { return Vec::new() };
    let mut found: Vec<Piece> = (0..LEAVES).map(|seed| generate::leaf(ty, seed)).collect();
    for part in parts {
        // A part of another type often serves too, above all right under `print`.
        found.extend(matches!(part, Piece::Expression(..)).then(|| part.clone()));
        collect(part, ty, &mut found);
    }
    let length = piece.to_string().len();
    found.retain(|candidate| candidate.to_string().len() < length);
    found.sort_by_cached_key(|candidate| (candidate.to_string().len(), candidate.to_string()));
    found.dedup_by_key(|candidate| candidate.to_string());
    found
}

fn collect(piece: &Piece, wanted: &Type, found: &mut Vec<Piece>) {
    if let Piece::Expression(ty, parts) = piece {
        found.extend((ty == wanted).then(|| piece.clone()));
        parts.iter().for_each(|part| collect(part, wanted, found));
    }
}
