#let doc = json(bytes(sys.inputs.document))
#set document(title: doc.title + " " + doc.subtitle)
#set text(size: 10pt, lang: doc.language, number-width: "tabular")
#set page(paper: "a4", margin: 18mm, footer: context {
  set text(size: 8pt)
  if doc.simulated { strong(doc.simulated_short) + h(1em) }
  let count = doc.page_count.replace("{page}", str(here().page())).replace("{pages}", str(counter(page).final().first()))
  doc.title + ", " + doc.subtitle + h(1fr) + count
})
// A word as long as a line may break anywhere.
#show regex("\S{45,}"): word => word.text.clusters().map(box).join()
#let caption(words) = if words != "" { block(above: 5pt, text(size: 8.5pt, fill: luma(60), words)) }

#if doc.issuer.len() > 0 or doc.logo.len() > 0 {
  grid(columns: (1fr, auto), align: horizon, column-gutter: 8mm,
    doc.issuer.enumerate().map(((index, words)) => if index == 0 { strong(words) } else { words }).join(linebreak()),
    if doc.logo.len() > 0 { box(width: 50mm, align(right, image(bytes(doc.logo), height: 15mm, fit: "contain"))) })
  block(above: 6pt, below: 9pt, line(length: 100%, stroke: 0.7pt))
}
#text(size: 18pt, weight: "bold", doc.title) \
#text(size: 12pt, doc.subtitle)
#if doc.simulated { h(1fr) + box(stroke: 1.5pt, inset: 4pt, baseline: 4pt, strong(doc.simulated_long)) }

#let shown(item) = {
  if item.kind == "Heading" {
    // Pages break where the next block does not fit. A forced break could leave a few lines alone on a page.
    heading(item.text)
  } else if item.kind == "Paragraph" {
    if item.fixed { raw(item.text, block: true) } else {
      block(sticky: true, par(text(size: if item.small { 8.5pt } else { 10pt }, item.text)))
    }
  } else if item.kind == "Callout" {
    let (edge, ground) = if item.warning { (rgb("9a3b00"), rgb("fdf1e6")) } else { (rgb("1f4e79"), rgb("eef3f8")) }
    block(breakable: item.items.len() > 5, width: 100%, inset: 8pt, fill: ground, stroke: (left: 3pt + edge), {
      block(sticky: item.items.len() > 0, below: 0.65em, text(size: 10.5pt, strong(item.title)))
      if item.items.len() > 0 { text(size: 9.5pt, list(..item.items)) }
    })
  } else if item.kind == "Facts" {
    let long = item.rows.map(row => 100 + row.last().len()).sum(default: 0) > 3000
    block(breakable: long, table(columns: (42mm, 1fr), stroke: none, inset: (x: 0pt, y: 2.5pt), column-gutter: 6pt,
      ..item.rows.map(((name, value)) => (text(fill: luma(60), name), value)).flatten()))
  } else if item.kind == "TableBlock" {
    // Many numbers share the width between them; a few leave it to the last label.
    let crowded = item.named_cells or item.header.len() - item.labels > 4
    let narrow = item.header.len() > if item.named_cells { 4 } else { 8 }
    let cell(words) = if item.named_cells and "\t" in words { context {
      let (name, number) = words.split("\t")
      text(fill: luma(60), name) + box(width: calc.max(measure(number).width + 1.5mm, if narrow { 17.5mm } else { 23mm }), align(right, number))
    } } else { words }
    set text(size: if narrow { 7.5pt } else { 9pt }, hyphenate: crowded)
    block(breakable: item.rows.len() > 30, table(
      columns: range(item.header.len()).map(x => if (crowded and x >= item.labels) or (not crowded and x == item.labels - 1) { 1fr } else { auto }),
      align: (x, y) => (if x < item.labels { left } else { right }) + (if y == 0 { bottom } else { top }),
      // An error's name stands before its value, so a rule keeps it from being read with the column before.
      stroke: (x, y) => (bottom: if y == 0 { 0.7pt } else { 0.3pt + luma(200) }, left: if item.named_cells and x > 0 { 0.3pt + luma(200) }),
      inset: (x, y) => (left: if not crowded and x >= item.labels { 12pt } else { 4pt }, right: 4pt, y: 3pt),
      fill: (x, y) => if y - 1 in item.marked_rows { rgb("fbe0cc") },
      table.header(..item.header.map(strong)),
      ..item.rows.enumerate().map(((y, row)) => row.map(if y in item.marked_rows { strong } else { cell })).flatten(),
    ) + caption(item.caption))
  } else if item.kind == "Picture" {
    block(breakable: false, image(bytes(item.svg), format: "svg", width: 100%) + caption(item.caption))
  }
}
#if doc.end_mark == "" { doc.blocks.map(shown).join() } else {
  // The mark stays with the last section, so that no page holds it alone.
  let last = doc.blocks.len() - 1 - doc.blocks.rev().position(item => item.kind == "Heading")
  doc.blocks.slice(0, last).map(shown).join()
  block(breakable: false, width: 100%, doc.blocks.slice(last).map(shown).join() + align(center, strong("— " + doc.end_mark + " —")))
}
