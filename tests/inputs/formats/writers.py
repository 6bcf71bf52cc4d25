"""Write a network and its demands in each format. Each writer returns the two paths."""

import csv
import gzip
import json
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import h5py
import networkx as nx
import openpyxl


def _save(name, text, encoding="utf-8"):
    Path(name).write_text(text, encoding)
    return name


def _table(name, header, rows, separator=","):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=separator).writerows([header, *rows])
    return name


def _demand_list(demands):
    return _table("demands.csv", ["origin", "destination", "trips"], demands)


def _matrix(names, demands):
    amounts = {(a, b): amount for a, b, amount in demands}
    return [["", *names], *([a, *(amounts.get((a, b), "") for b in names)] for a in names)]


def write_csv(names, edges, demands):
    return _table("links.csv", ["from", "to", "capacity"], edges), _demand_list(demands)


def write_gzip(names, edges, demands):
    paths = write_csv(names, edges, demands)
    for path in paths:
        Path(f"{path}.gz").write_bytes(gzip.compress(Path(path).read_bytes(), mtime=0))
    return tuple(f"{path}.gz" for path in paths)


def write_tsv_matrix(names, edges, demands):
    header, *rows = _matrix(names, demands)
    return _table("links.tsv", ["Source", "Target", "Bandwidth"], edges, "\t"), _table(
        "od.tsv", header, rows, "\t"
    )


def write_xlsx(names, edges, demands):
    book = openpyxl.Workbook()
    for title, rows in (
        ("Links", [["source", "target", "capacity"], *edges]),
        ("Demands", _matrix(names, demands)),
    ):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx", "book.xlsx"


def write_omx_file(path, matrices, lookups):
    with h5py.File(path, "w") as file:
        file.attrs["OMX_VERSION"] = b"0.2"
        for name, values in matrices.items():
            file.create_dataset(f"data/{name}", data=values, compression="gzip", shuffle=True)
        for name, values in lookups.items():
            file[f"lookup/{name}"] = values


def write_omx(names, edges, demands):
    matrix = [[value or 0.0 for value in row[1:]] for row in _matrix(names, demands)[1:]]
    write_omx_file("od.omx", {"am": matrix}, {"zone": list(map(int, names))})
    return write_csv(names, edges, demands)[0], "od.omx"


def write_paper(names, edges, demands):
    links = "".join(f"{a}\t{b} {capacity}\t1\r\n" for a, b, capacity in edges)
    return _save("C.txt", "# links\n" + links), _save(
        "D.txt", "".join(f"{a} {b}\t{x}\n" for a, b, x in demands)
    )


def write_tntp(names, edges, demands, first_through=1):
    net = (
        f"<NUMBER OF NODES> {len(names)}\n<NUMBER OF LINKS> {len(edges)}\n<FIRST THRU NODE> "
        f"{first_through}\n"
    )
    net += "<END OF METADATA> text\n~ tail head capacity\n" + "".join(
        f"\t{a}\t{b}\t{u:.17e}\t1;\n" for a, b, u in edges
    )
    trips = "<NUMBER OF ZONES> 1\n<END OF METADATA>\n"
    for origin in names:
        trips += (
            f"Origin {origin}\n"
            + "; ".join(f"{b} : {x}" for a, b, x in demands if a == origin)
            + "\n"
        )
    return _save("a_net.tntp", net), _save("a_trips.tntp", trips)


def write_repetita(names, edges, demands):
    graph = f"NODES {len(names)}\nlabel x y\n" + "".join(
        f"{name} {n} 0.5\n" for n, name in enumerate(names)
    )
    graph += f"\nEDGES {len(edges)}\nlabel src dest weight bw delay\n"
    graph += "".join(f"e {names.index(a)} {names.index(b)} 1 {u} 1\n" for a, b, u in edges)
    rows = "".join(f"d {names.index(a)} {names.index(b)} {x}\n" for a, b, x in demands)
    return _save("a.graph", graph), _save(
        "a.demands", f"DEMANDS {len(demands)}\nlabel src dest bw\n{rows}"
    )


def write_sndlib(names, edges, demands):
    text = "?SNDlib native format; type: network; version: 1.0\nNODES (\n"
    text += "".join(f"  {name} ( {n}.5 50 )\n" for n, name in enumerate(names)) + ")\nLINKS (\n"
    text += (
        "".join(f"  L ( {a} {b} ) {u} 0 0 0 ( 40 1.5 )\n" for a, b, u in edges) + ")\nDEMANDS (\n"
    )
    text += (
        "".join(f"  D ( {a} {b} ) 1 {x} UNLIMITED\n" for a, b, x in demands)
        + ")\nADMISSIBLE_PATHS (\n)\n"
    )
    return _save("snd.txt", text), "snd.txt"


def write_sndlib_xml(names, edges, demands):
    def ends(a, b):
        return f"<source>{escape(a)}</source><target>{escape(b)}</target>"

    text = (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<network '
        'xmlns="http://sndlib.zib.de/network">'
    )
    text += (
        "<networkStructure><nodes>"
        + "".join(f"<node id={quoteattr(name)}/>" for name in names)
        + "</nodes><links>"
    )
    for a, b, u in edges:
        text += (
            "<link>"
            f"{ends(a, b)}<preInstalledModule>"
            f"<capacity>{u}</capacity></preInstalledModule></link>\n"
        )
    text += "</links></networkStructure><demands>"
    text += "".join(
        f"<demand>{ends(a, b)}<demandValue>{x}</demandValue></demand>\n" for a, b, x in demands
    )
    return _save("snd.xml", text + "</demands></network>", "latin-1"), "snd.xml"


def as_graph(edges):
    return nx.MultiDiGraph([(a, b, {"capacity": capacity}) for a, b, capacity in edges])


def write_graphml(names, edges, demands):
    nx.write_graphml(as_graph(edges), "a.graphml")
    return "a.graphml", _demand_list(demands)


def write_gml(names, edges, demands):
    nx.write_gml(as_graph(edges), "a.gml")
    return "a.gml", _demand_list(demands)


def write_json(names, edges, demands):
    return _save(
        "a.json", json.dumps(nx.node_link_data(as_graph(edges), edges="edges"))
    ), _demand_list(demands)


# How free each format's names are: any text, one word, or a number.
ANY = ["Zürich", "NO", "07", "a, b", 'x "y"', "1e3", "<&>", "7"]
WORDS = ["Köln", "NO", "07", "b-1", "7", "a.b"]
NUMBERS = list("1357924")
WRITERS = {
    **dict.fromkeys((write_csv, write_gzip, write_tsv_matrix, write_xlsx, write_sndlib_xml), ANY),
    **dict.fromkeys((write_graphml, write_gml, write_json), ANY),
    **dict.fromkeys((write_repetita, write_sndlib), WORDS),
    **dict.fromkeys((write_paper, write_tntp, write_omx), NUMBERS),
}
