//! Uniqueness analysis: finds the arrays and dicts that a kernel may change in place.
//!
//! What a `set` or `put` gives flows on through cells, branches and scopes, often back to the same `set`. All nodes
//! and cells that it reaches so are an *alias class*. If nothing reads a member from before an edit, then at each edit
//! the last result is dead, and can be used again. The class then gets an [`Owner`](crate::runtime::Owner), which tells
//! at run time whether an operand is that result, or a value from outside. Before a member is stored anywhere, the owner
//! gives it up.

use petgraph::unionfind::UnionFind;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    Aliasing, Binary, CellId, Func, FuncId, Graph, Id, Op, RegionId, RuntimeCall, RuntimeId, Stmt, Terminator, Ty,
};
use crate::runtime::Array;

pub const MOST_OWNERS: usize = 4;

/// A node or a cell, as a number. The cells come after the nodes.
type Part = usize;
type PartSet = FxHashSet<Part>;

impl Graph {
    /// Only the entry has owners: another function may be running several times at once.
    ///
    /// Gives their count. For each in turn it adds a runtime call, which is to make that owner give up its value.
    pub fn find_owners(&mut self) -> usize {
        let (func, calls) = (&self[FuncId(0)], &self.runtime_calls[..]);
        let is_sound = |class: &PartSet| {
            let mut staleness = Staleness { func, calls, class, jumps: FxHashMap::default(), steps: 0 };
            staleness.region(Func::BODY, PartSet::default()).is_ok()
        };
        let alias_classes: Vec<PartSet> =
            alias_classes(func, calls).into_iter().filter(is_sound).take(MOST_OWNERS).collect();
        for (owner, class) in alias_classes.iter().enumerate() {
            self.give_owner(owner, class);
        }
        alias_classes.len()
    }

    fn give_owner(&mut self, owner: usize, class: &PartSet) {
        let call = RuntimeId(self.runtime_calls.len() as u32);
        self.runtime_calls.push(RuntimeCall { name: "give_up", needs_heap: true, aliasing: Aliasing::Reads });
        let Graph { funcs, runtime_calls: calls, .. } = self;
        let func = &mut funcs[0];
        let number = func.add(Ty::Int, Op::Const(owner as u64));
        for region in 0..func.regions.len() {
            for mut stmt in std::mem::take(&mut func.regions[region].stmts) {
                if stored_by(&stmt, calls).iter().any(|id| class.contains(&id.index())) {
                    let result = [(); 2].map(|()| func.add(Ty::Int, Op::Given));
                    func.regions[region].stmts.push(Stmt::Runtime { call, arguments: Vec::new(), result });
                }
                if edit(&stmt, calls).is_some_and(|(_, result)| class.contains(&result.index()))
                    && let Stmt::Runtime { arguments, .. } = &mut stmt
                {
                    *arguments.last_mut().expect("an edit ends in the number of its owner") = number;
                }
                func.regions[region].stmts.push(stmt);
            }
        }
    }
}

impl Func {
    fn part(&self, cell: CellId) -> Part {
        self.nodes.len() + cell.index()
    }

    /// What a node is another name for, or points into.
    fn sources(&self, id: Id) -> Vec<Part> {
        match self[id].op {
            Op::Get(cell) => vec![self.part(cell)],
            Op::Select(_, a, b) | Op::Binary(Binary::WrapAdd, a, b) => vec![a.index(), b.index()],
            Op::Load { address, offset, bytes: 8 } if offset as usize == Array::DATA_OFFSET => vec![address.index()],
            _ => Vec::new(),
        }
    }
}

/// The words of the operand and of the result, if the statement is an edit.
fn edit(stmt: &Stmt, calls: &[RuntimeCall]) -> Option<(Id, Id)> {
    let Stmt::Runtime { call, arguments, result } = stmt else { return None };
    matches!(calls[call.index()].aliasing, Aliasing::Edits | Aliasing::Sets).then(|| (arguments[1], result[1]))
}

/// What a statement puts where the graph cannot follow it.
fn stored_by<'a>(stmt: &'a Stmt, calls: &[RuntimeCall]) -> &'a [Id] {
    match stmt {
        Stmt::Allocate { words: stored, .. } | Stmt::Call { arguments: stored, .. } => stored,
        Stmt::Feed(_, id) => std::slice::from_ref(id),
        Stmt::Runtime { call, arguments, .. } => match calls[call.index()].aliasing {
            Aliasing::Keeps => arguments,
            Aliasing::Reads => &[],
            Aliasing::Edits | Aliasing::Sets => &arguments[2..],
        },
        _ => &[],
    }
}

/// The alias classes in which the result of an edit comes to an edit again.
fn alias_classes(func: &Func, calls: &[RuntimeCall]) -> Vec<PartSet> {
    let edits: Vec<(Id, Id)> = func.statements(Func::BODY).filter_map(|stmt| edit(stmt, calls)).collect();
    if edits.is_empty() {
        return Vec::new();
    }
    let mut flows = flows(func);
    for (operand, result) in &edits {
        flows[operand.index()].push(result.index());
    }
    let (mut joined, mut reached) = (UnionFind::new(flows.len()), PartSet::default());
    let mut unvisited: Vec<Part> = edits.iter().map(|(_, result)| result.index()).collect();
    while let Some(part) = unvisited.pop() {
        if reached.insert(part) {
            for &next in &flows[part] {
                joined.union(part, next);
            }
            unvisited.extend(&flows[part]);
        }
    }
    let operands = edits.iter().map(|(operand, _)| operand.index()).filter(|operand| reached.contains(operand));
    let mut roots: Vec<Part> = operands.map(|operand| joined.find(operand)).collect();
    roots.sort_unstable();
    roots.dedup();
    roots.into_iter().map(|root| reached.iter().copied().filter(|&part| joined.find(part) == root).collect()).collect()
}

/// For each part, those that it flows into.
fn flows(func: &Func) -> Vec<Vec<Part>> {
    let mut flows = vec![Vec::new(); func.nodes.len() + func.cells.len()];
    let (mut params_of, mut results_of) = (FxHashMap::default(), FxHashMap::default());
    let mut regions = vec![Func::BODY];
    while let Some(region) = regions.pop() {
        let mut passed: Vec<(&[Id], Option<&Vec<Id>>)> = Vec::new();
        for stmt in &func[region].stmts {
            regions.extend(stmt.regions());
            match stmt {
                Stmt::Let(id) => func.sources(*id).into_iter().for_each(|source| flows[source].push(id.index())),
                Stmt::Set(cell, id) => flows[id.index()].push(func.part(*cell)),
                Stmt::If { branches, results, .. } => results_of.extend(branches.map(|branch| (branch, results))),
                Stmt::Scope { body, params, arguments, results } => {
                    params_of.insert(*body, params);
                    results_of.insert(*body, results);
                    passed.push((arguments, Some(params)));
                }
                _ => {}
            }
        }
        passed.push((
            func[region].end.values(),
            match &func[region].end {
                Terminator::Repeat(scope, _) => params_of.get(scope).copied(),
                Terminator::Exit(left, _) => results_of.get(left).copied(),
                _ => results_of.get(&region).copied(),
            },
        ));
        for (from, to) in passed.into_iter().flat_map(|(from, to)| from.iter().zip(to.into_iter().flatten())) {
            flows[from.index()].push(to.index());
        }
    }
    flows
}

/// Follows which parts of a class are *stale*: set before the last edit.
struct Staleness<'a> {
    func: &'a Func,
    calls: &'a [RuntimeCall],
    class: &'a PartSet,
    /// What is stale at the jumps that leave a scope or loop (`true`), and at those that start it again.
    jumps: FxHashMap<(RegionId, bool), PartSet>,
    steps: usize,
}

/// A stale part is read, or the class is used in a way that is not understood.
struct Unsound;

impl Staleness<'_> {
    /// Loops in loops are gone through again and again, so the work has a limit.
    const MOST_STEPS: usize = 100_000;

    fn read(&self, mut parts: impl Iterator<Item = Part>, stale: &PartSet) -> Result<(), Unsound> {
        if parts.any(|part| stale.contains(&part)) { Err(Unsound) } else { Ok(()) }
    }

    /// Gives what is stale where the region yields. That is nothing if it does not.
    fn region(&mut self, region: RegionId, mut stale: PartSet) -> Result<PartSet, Unsound> {
        let region = &self.func[region];
        for stmt in &region.stmts {
            stale = crate::deep(|| self.statement(stmt, stale))?;
        }
        self.read(region.end.values().iter().map(|id| id.index()), &stale)?;
        match region.end {
            Terminator::Yield(_) => return Ok(stale),
            Terminator::Exit(left, _) => self.jumps.entry((left, true)).or_default().extend(stale),
            Terminator::Repeat(scope, _) => self.jumps.entry((scope, false)).or_default().extend(stale),
            Terminator::Bail => {}
        }
        Ok(PartSet::default())
    }

    fn statement(&mut self, stmt: &Stmt, mut stale: PartSet) -> Result<PartSet, Unsound> {
        let (func, operands) = (self.func, self.func.operands(stmt));
        self.steps += 1;
        if self.steps > Self::MOST_STEPS {
            return Err(Unsound);
        }
        self.read(operands.iter().map(|id| id.index()), &stale)?;
        match stmt {
            Stmt::Let(id) => {
                self.read(func.sources(*id).into_iter(), &stale)?;
                let is_understood = matches!(func[*id].op, Op::Load { .. } | Op::Element { .. } | Op::Compare(..));
                if !is_understood
                    && !self.class.contains(&id.index())
                    && operands.iter().any(|id| self.class.contains(&id.index()))
                {
                    return Err(Unsound);
                }
            }
            Stmt::Set(cell, _) => _ = stale.remove(&func.part(*cell)),
            Stmt::If { branches: [then, otherwise], .. } => {
                let first = self.region(*then, stale.clone())?;
                stale = self.region(*otherwise, stale)?;
                stale.extend(first);
            }
            Stmt::Loop(looped) => stale = self.repeated(looped.body, &[], true, stale)?,
            Stmt::Scope { body, params, .. } => stale = self.repeated(*body, params, false, stale)?,
            _ if edit(stmt, self.calls).is_some_and(|(_, result)| self.class.contains(&result.index())) => {
                stale.clone_from(self.class);
            }
            _ => {}
        }
        for id in func.defined(stmt) {
            stale.remove(&id.index());
        }
        Ok(stale)
    }

    /// Goes through the body of a loop or scope until no more becomes stale at its start.
    fn repeated(
        &mut self,
        body: RegionId,
        params: &[Id],
        is_loop: bool,
        mut start: PartSet,
    ) -> Result<PartSet, Unsound> {
        loop {
            for id in params {
                start.remove(&id.index());
            }
            let (known, mut end) = (start.len(), self.region(body, start.clone())?);
            let again = self.jumps.remove(&(body, false)).unwrap_or_default();
            let again = if is_loop { &end } else { &again };
            start.extend(again.iter().filter(|&&part| params.iter().all(|id| id.index() != part)));
            if start.len() == known {
                end.extend(self.jumps.remove(&(body, true)).unwrap_or_default());
                return Ok(if is_loop { &start | &end } else { end });
            }
        }
    }
}
