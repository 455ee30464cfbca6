// Reads a layout from standard input, as numbers separated by white space.

#pragma once

#include <ns3/constant-position-mobility-model.h>
#include <ns3/node-container.h>
#include <ns3/propagation-loss-model.h>

#include <cstdlib>
#include <iostream>

inline double ReadNumber() {
    double value;
    if (!(std::cin >> value)) {
        std::cerr << "the input ended before the layout did\n";
        std::exit(2);
    }
    return value;
}

// Reads a count, and then x and y in metres for each node. All stand at one height, as in MPD2D.
inline ns3::NodeContainer ReadNodes() {
    ns3::NodeContainer nodes;
    nodes.Create(ReadNumber());
    for (uint32_t i = 0; i < nodes.GetN(); ++i) {
        auto place = ns3::CreateObject<ns3::ConstantPositionMobilityModel>();
        place->SetPosition({ReadNumber(), ReadNumber(), 0});
        nodes.Get(i)->AggregateObject(place);
    }
    return nodes;
}

// Reads the loss in dB from each sender to each receiver, with a row for each sender.
inline ns3::Ptr<ns3::PropagationLossModel> ReadLosses(ns3::NodeContainer senders, ns3::NodeContainer receivers) {
    auto losses = ns3::CreateObject<ns3::MatrixPropagationLossModel>();
    for (auto from = senders.Begin(); from != senders.End(); ++from) {
        for (auto to = receivers.Begin(); to != receivers.End(); ++to) {
            losses->SetLoss((*from)->GetObject<ns3::MobilityModel>(), (*to)->GetObject<ns3::MobilityModel>(),
                            ReadNumber(), false);
        }
    }
    return losses;
}
