import pytest

NETWORK = """graph [
  node [ id 0 label "Zürich" ] node [ id 1 label "Washington, DC" ] node [ id 2 label "c" ]
  node [ id 3 label "twin" ] node [ id 4 label "twin" ]
  edge [ source 0 target 1 ] edge [ source 1 target 2 ] edge [ source 3 target 4 ]
]"""
LIST = 'source,target,demand\nZürich,"Washington, DC",1200.5\nc,Zürich,30\n'
FORMS = {
    "plain": LIST,
    "bom": LIST.encode("utf-8-sig"),
    "utf-16": LIST.encode("utf-16"),
    "windows": LIST.replace("\n", "\r\n").encode("cp1252"),
    "old mac": LIST.replace("\n", "\r"),
    "no headings": LIST.partition("\n")[2],
    "semicolons": "sep=;\nFrom;To;Rate\nZürich;Washington, DC;1.200,5\n;;\nc;Zürich;30\n",
    "tabs": "\tdst\tsrc\tGbit/s\n0\twashington dc\tZÜRICH\t1,2005\n1\tZürich\tc\t0,03\n",
    "title": "Kbps\n\n,src,dst,rate\n,Zürich,Washington-DC,1 200 500\n,c,Zürich,3E+04\n,Total,,9",
    "units": "from|to|rate|unit\n||-|\nZürich|Washington-DC|1.2005|Gbps\nc|Zürich|30 Mbit/s|\n",
    "matrix": ",Zürich,Washington-DC,Total\nZürich,-,1200.5,1200.5\nc,30,0,30\n",
    "matrix with unit": "from/to (Gbps);Zürich;Washington, DC\nZürich;;1,2005\nc;0,03\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_to_save_a_sheet_gives_the_same_flows(imported, form):
    scenario, _ = imported("n.gml --demands d.csv", {"n.gml": NETWORK, "d.csv": FORMS[form]})
    assert [(flow.old.hops(), flow.demand) for flow in scenario.flows] == [
        (["Zürich", "Washington-DC"], 1_200_500_000),
        (["c", "Washington-DC", "Zürich"], 30_000_000),
    ]
    assert {link.capacity for link in scenario.network.links.values()} == {10**10}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from;to;rate\nc;Zürich;1,234", 'd.csv:2: "1,234" may have a decimal mark'),
        ("from;to;rate\nc;Zürich;1.234", "Write 1.2340 for the first, or 1234"),
        ("from;to;rate\nc;Zürich;1,5\nZürich;c;1.5", 'd.csv:3: "1.5" is not a number with'),
        ("from,to,rate\nc,Zürich,1,5", "d.csv:2: this row has 4 cells"),
        ("from,to,rate\nc,Zurich,1", 'Did you mean "Zürich"?'),
        ("Zurich,c,1\nc,Zürich,1", 'd.csv:1: there is no switch "Zurich"'),
        ("from,to,rate\nc,twin,1", "the label of twin-3 and twin-4"),
        ("from,to,rate\nc,Zürich,-1", "is not a rate"),
        ("from,to,rate\nc,,1", "lacks a source or a target"),
        ("from,to,rate (MB/s)\nc,Zürich,1", "not a unit of bits per second"),
        ("from,to,rate (pps)\nc,Zürich,1", "not a unit of bits per second"),
        ("from,to,rate,demand\nc,Zürich,1,2", '"rate" and "demand" could be the demand'),
        ("from,to,rate\n", "no demands"),
        ("0,1,2\n3,0,4\n5,6,0", "no demands begin here"),
        ("", "no demands begin here"),
    ],
)
def test_a_sheet_that_is_unclear_is_refused_with_the_cause(run, text, cause):
    result = run("import n.gml --demands d.csv", {"n.gml": NETWORK, "d.csv": text})
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_what_is_assumed_or_left_out_of_a_sheet_is_said(imported):
    text = "from,to,rate,owner\nc,Zürich,2,me\nc,c,1\nc,twin-3,1\nZürich,c,\n"
    scenario, said = imported("n.gml --demands d.csv", {"n.gml": NETWORK, "d.csv": text})
    assert [flow.demand for flow in scenario.flows] == [2_000_000]
    for words in ("read as 1 Mbps", '"owner"', "to itself", "c>twin-3", "line 5"):
        assert words in said
    assert imported("n.gml --demands d.csv --unit 10Kbps")[0].flows[0].demand == 20_000


def test_a_switch_may_be_called_what_a_heading_is(imported):
    files = {
        "n.gml": NETWORK.replace('"c"', '"source"'),
        "d.csv": LIST.replace("\nc,", "\nsource,"),
    }
    scenario, _ = imported("n.gml --demands d.csv", files)
    assert scenario.flows[1].name == "source>Zürich"
