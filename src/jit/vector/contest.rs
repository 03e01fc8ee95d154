//! Recognizes the search for a best element, which is what `min_by` and `max_by` become.
//!
//! ```text
//! if key > best_key { best_key := key; best := element }
//! ```
//!
//! Only the last round that takes this branch leaves a trace, so a tile needs to find just that one.

use super::code::Contest;
use crate::jit::ir::{Binary, CellId, Comparison, Func, Id, Loop, Op, RegionId, Stmt, Terminator, Ty};

pub struct BestSoFar {
    pub contest: Contest,
    /// The condition of the branch, and then the nodes that it is made of. None of them gets a register.
    pub test: Vec<Id>,
    pub key: (CellId, Id),
    /// The other cells that the branch sets, each with its value.
    pub followers: Vec<(CellId, Id)>,
}

impl BestSoFar {
    /// Such a branch of the loop, if nothing else in the loop uses its cells.
    pub fn find(func: &Func, looped: &Loop) -> Option<BestSoFar> {
        let found = func.statements(looped.body).find_map(|stmt| match *stmt {
            Stmt::If { condition, branches: [then, otherwise], .. } if func[otherwise].is_empty() => {
                BestSoFar::of_branch(func, condition, then)
            }
            _ => None,
        })?;
        let (mentions, carried) = (func.cells_in(looped.body), func.carried_cells(looped));
        let is_used = |cell: CellId, times: usize| {
            carried.contains(&cell)
                && func[cell] != Ty::Bool
                && mentions.iter().filter(|&&it| it == cell).count() == times
        };
        let branches = func.statements(looped.body).filter(|stmt| stmt.condition() == Some(found.test[0])).count();
        let is_private = is_used(found.key.0, 2) && found.followers.iter().all(|&(cell, _)| is_used(cell, 1));
        (is_private && branches == 1).then_some(found)
    }

    fn of_branch(func: &Func, condition: Id, then: RegionId) -> Option<BestSoFar> {
        let mut test = vec![condition];
        let comparison = match func[condition].op {
            Op::Binary(Binary::Or, comparison, _) => comparison,
            _ => condition,
        };
        let Op::Compare(beats @ (Comparison::Lt | Comparison::Gt), a, b) = func[comparison].op else { return None };
        let (beats, key, best, cell) = match (func[a].op, func[b].op) {
            (_, Op::Get(cell)) => (beats, a, b, cell),
            (Op::Get(cell), _) => (beats.mirrored(), b, a, cell),
            _ => return None,
        };
        test.extend([comparison, best]);
        if let Op::Binary(Binary::Or, _, ousts) = func[condition].op {
            let Op::Binary(Binary::And, is_number, is_nan) = func[ousts].op else { return None };
            let wanted = [Op::Compare(Comparison::Eq, key, key), Op::Compare(Comparison::Ne, best, best)];
            if [func[is_number].op, func[is_nan].op] != wanted {
                return None;
            }
            test.extend([ousts, is_number, is_nan]);
        }
        let setting = |stmt: &Stmt| if let Stmt::Set(cell, value) = *stmt { Some((cell, value)) } else { None };
        let mut followers: Vec<_> = func[then].stmts.iter().map(setting).collect::<Option<_>>()?;
        let key = followers.remove(followers.iter().position(|&set| set == (cell, key))?);
        let contest = Contest { beats, ty: func[cell], ousts_nan: comparison != condition };
        matches!(func[then].end, Terminator::Yield(_)).then_some(BestSoFar { contest, test, key, followers })
    }
}
