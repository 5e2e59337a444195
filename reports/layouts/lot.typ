#import "common.typ": *

#show: sheet.with("Lot report: " + data.code, "Lot report · " + data.code)

#text(size: 11pt, weight: "bold", data.issuer)
#line(length: 100%, stroke: 0.5pt + rule)
#text(size: 23pt, weight: "bold")[Lot report]

#facts(data.facts)
#v(5mm)
#grid(
  columns: (1fr, 1fr), column-gutter: 8mm,
  [
    = Yield
    #ruled(("Grade", "Batteries", "Share"), data.yield, (3, 2, 2))
  ],
  if assets.distribution != none [
    = State of health
    #picture(assets.distribution, width: 100%)
  ],
)

= Batteries
#ruled(data.header, data.rows, (5, 4, 4, 2, 3, 3, 5))
